"""Noticing when the cells of a notebook are run in an order that would mislead."""

import copy
import warnings
from typing import Any

from IPython import get_ipython

from common.repro.errors import SettingError

_ran: list[tuple[str, str]] = []  # the id and the first line of each cell that has been run
_drawn_by: dict[str, dict[str, tuple[str, str]]] = {}  # by notebook, then by figure or table


def _note(cell: Any) -> None:
    _ran.append((cell.cell_id or cell.raw_cell, cell.raw_cell.strip().partition("\n")[0]))


class Cells:
    """The cells that a kernel runs after the one that sets up the notebook `name`."""

    def __init__(self, name: str, **settings: Any) -> None:
        shell = get_ipython()
        self._variables = shell.user_ns if shell else {}
        taken = [key for key, value in settings.items() if self._variables.get(key, ...) is value]
        self._settings = {key: copy.deepcopy(settings[key]) for key in taken}
        if shell:
            shell.events.register("pre_run_cell", _note)
        self._start, self._drawn_by = len(_ran), _drawn_by.setdefault(name, {})

    def check_settings(self) -> None:
        for key, value in self._settings.items():
            if repr(self._variables.get(key, value)) != repr(value):
                warnings.warn(
                    f"`{key}` has changed, but takes effect only when the cell with Notebook(...) "
                    "is run again, and the cells after it.",
                    stacklevel=3,
                )

    def drew(self, exhibit: str) -> None:
        self.check_settings()
        if len(_ran) > self._start:
            self._drawn_by[exhibit] = _ran[-1]

    def check_all_ran(self) -> None:
        """Finishing now would delete what the cells that were left out drew before."""
        ran = {id for id, _ in _ran[self._start :]}
        if left_out := {line: None for id, line in self._drawn_by.values() if id not in ran}:
            raise SettingError(
                "The earlier results are kept, since these cells have not been run after the one "
                f"with Notebook(...): {'; '.join(f'`{line}`' for line in left_out)}. Run all the "
                "cells, or restart the kernel if you have deleted those."
            )
