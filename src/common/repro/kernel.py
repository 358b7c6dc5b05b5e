"""Noticing when the cells of a notebook are run in an order that would mislead."""

import copy
import difflib
import json
import os
import sys
import textwrap
import warnings
from pathlib import Path
from typing import Any

from IPython import get_ipython

from common.repro.errors import SettingError
from common.repro.settings.project import notebooks_dir

_NAMED = 3  # cells in a message


class CellsNotRun(SettingError):
    """The cells above the running one have not all run."""


class Cells:
    """The cells that a kernel runs after the one that sets up the notebook `name`."""

    def __init__(self, name: str, **settings: Any) -> None:
        self._shell = get_ipython()
        self._variables = self._shell.user_ns if self._shell else {}
        taken = [key for key, value in settings.items() if self._variables.get(key, ...) is value]
        self._settings = {key: copy.deepcopy(settings[key]) for key in taken}
        # Jupyter's server says which file is open, and it may be a reader's copy.
        self._file = Path(os.environ.get("JPY_SESSION_NAME", ""))
        if not self._file.is_file():
            self._file = notebooks_dir() / f"{name}.ipynb"
        self._running: Any = None
        self._ended: list[tuple[Any, bool]] = []  # each cell that has run, and whether to its end
        if self._shell:
            for event, hook in (("pre_run_cell", self._start), ("post_run_cell", self._end)):
                hooks = self._shell.events.callbacks[event]
                hooks[:] = [h for h in hooks if not isinstance(getattr(h, "__self__", 0), Cells)]
                self._shell.events.register(event, hook)

    def check_settings(self) -> None:
        for key, value in self._settings.items():
            if repr(self._variables.get(key, value)) != repr(value):
                warnings.warn(
                    f"`{key}` has changed, but takes effect only when the cell with Notebook(...) "
                    "is run again, and the cells after it.",
                    stacklevel=3,
                )

    def check_all_ran(self, trouble: str) -> None:
        """Raise if `trouble` may come from cells above this one that have been left out."""
        if advice := self._advice(elsewhere=sys.maxsize):
            raise CellsNotRun(f"{trouble} {advice}")

    def place(self) -> int | None:
        """Which of the notebook's cells is running, if one is."""
        return self._running and _place(self._running, _cells_after_setup(self._file))

    def _start(self, cell: Any) -> None:
        self._running = cell

    def _end(self, result: Any) -> None:
        if self._running is None or result is None:  # the setup cell, or one that was cancelled
            return
        self._ended.append((self._running, result.success))
        error = result.error_in_exec
        unexplained = isinstance(error, Exception) and not isinstance(error, CellsNotRun)
        if unexplained and (advice := self._advice(elsewhere=0)):
            print(advice, file=sys.stderr)

    def _advice(self, elsewhere: int) -> str:
        """Which cells to run first. A cell that is not in the file has the place `elsewhere`."""
        if self._running is None:
            return ""
        cells = _cells_after_setup(self._file)
        finished = {_place(cell, cells): success for cell, success in self._ended}
        here = _place(self._running, cells)
        above = cells[: elsewhere if here is None else here]
        lines = [
            code.partition("\n")[0] for k, (_, code) in enumerate(above) if not finished.get(k)
        ]
        if not lines:
            return ""
        if len(lines) > _NAMED:
            lines[_NAMED:] = [f"and {len(lines) - _NAMED} more"]
        return (
            "These cells have not run to their end since the one with Notebook(...):\n"
            + textwrap.indent("\n".join(lines), "  ")
            + "\nRun them first, or choose Run All. If you have deleted them, save the notebook."
        )


def _cells_after_setup(file: Path) -> list[tuple[str | None, str]]:
    """The id and the code of each, as last saved."""
    try:
        saved = [c for c in json.loads(file.read_bytes())["cells"] if c["cell_type"] == "code"]
    except (OSError, ValueError):
        return []
    cells = [(each.get("id"), code) for each in saved if (code := "".join(each["source"]).strip())]
    setup = next((k for k, (_, code) in enumerate(cells) if "Notebook(" in code), len(cells))
    return cells[setup + 1 :]


def _place(cell: Any, cells: list[tuple[str | None, str]]) -> int | None:
    """By its id, which JupyterLab sends, or else by its code, which may have unsaved edits."""
    ids, codes = [id for id, _ in cells], [code for _, code in cells]
    if cell.cell_id and cell.cell_id in ids:
        return ids.index(cell.cell_id)
    code = cell.raw_cell.strip()
    alike = [code] if code in codes else difflib.get_close_matches(code, codes, n=1, cutoff=0.8)
    return codes.index(alike[0]) if alike else None
