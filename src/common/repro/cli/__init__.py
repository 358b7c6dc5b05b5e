"""The ``saddlebook`` command: check what is asked, then execute the notebooks."""

from common.repro.cli.command import main

__all__ = ["main"]
