"""What makes a notebook reproducible: profiles, cached runs, figures, tables and claims."""

from typing import TYPE_CHECKING

from common.repro.claims import Verdict
from common.repro.store.checkpoints import resumable
from common.repro.store.runs import experiment

if TYPE_CHECKING:
    from common.repro.notebook import Notebook

__all__ = ["Notebook", "Verdict", "experiment", "resumable"]


def __getattr__(name: str) -> object:
    # Workers import this package for `resumable`, and must not pay for pandas and matplotlib.
    if name == "Notebook":
        from common.repro.notebook import Notebook

        return Notebook
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
