"""A profile's results as web pages that need no network and no script."""

from common.repro.publishing.report.index import write_index
from common.repro.publishing.report.notebook_page import write_notebook_page

__all__ = ["write_index", "write_notebook_page"]
