"""Executing one notebook with papermill, and making the copy that is stored with its outputs."""

import copy
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from tqdm import tqdm

from common.repro import progress
from common.repro.cli.lab import METADATA
from common.repro.settings.project import project_root

_PATIENCE_SECONDS = 300  # the defaults of a few seconds are too short for a busy machine
# By default the collector walks over all of torch's objects many times while a figure is drawn.
_CALM_GC = "--IPKernelApp.exec_lines=__import__('gc').set_threshold(50_000)"
_WIDGET = "application/vnd.jupyter.widget-view+json"
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


@dataclass(frozen=True)
class Execution:
    notebook: NotebookNode  # as far as it ran
    error: str | None


def _this_python(root: Path) -> type[AsyncKernelManager]:
    """A manager that starts the running interpreter, whichever kernels are installed."""
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]

    class Manager(AsyncKernelManager):
        kernel_spec = KernelSpec(
            argv=[*command, "--HistoryManager.enabled=False", "--log-level=ERROR", _CALM_GC],
            language="python",
            env={
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
                "SADDLEBOOK_ROOT": str(root).replace("$", "$$"),  # Jupyter expands variables
            },
        )

    return Manager


class _AboveTheBars:
    """A stream for the kernel's warnings that does not tear the progress bars."""

    def write(self, text: str) -> None:
        tqdm.write(text.rstrip("\n"), file=sys.stderr)

    def flush(self) -> None:
        sys.stderr.flush()


def execute(source: NotebookNode, path: Path, parameters: Mapping[str, Any]) -> Execution:
    """Run `source`, which was read from `path`, in that file's folder as Jupyter would."""
    # Papermill would write a failed notebook over the good one, so the cells are collected here.
    executed, error = nbformat.v4.new_notebook(metadata=nbformat.from_dict(METADATA)), None
    with progress.bar(f"{path.stem}, cells", len(source.cells) + 1) as update:

        def collect(cell: NotebookNode, cell_index: int) -> None:
            executed.cells.append(cell)
            update(cell_index)

        try:
            papermill.execute_notebook(
                nbformat.from_dict({**source, "metadata": METADATA}),
                None,
                dict(parameters),
                cwd=path.parent,
                kernel_manager_class=_this_python(project_root()),
                shutdown_kernel="immediate",
                start_timeout=_PATIENCE_SECONDS,
                iopub_timeout=_PATIENCE_SECONDS,
                progress_bar=False,
                on_cell_start=collect,
                stderr_file=_AboveTheBars(),
            )
        except papermill.PapermillExecutionError as failure:
            traceback = _COLOUR_CODE.sub("", "\n".join(failure.traceback))
            error = f"cell [{failure.exec_count}] failed:\n{traceback.strip()}"
        except DeadKernelError:
            error = "its kernel died. If memory ran out, choose smaller sizes."
        except RuntimeError as failure:
            error = f"its kernel did not start: {failure}"
    return Execution(executed, error)


def stored_copy(
    source: NotebookNode, executed: NotebookNode, folders: Mapping[Path, str]
) -> NotebookNode:
    """The source cells with the run's outputs, and no trace of papermill or of this machine.

    Each of `folders` that appears in an output is replaced by its label.
    """

    def scrub(value: Any) -> Any:
        if isinstance(value, dict):
            # A widget dies with its kernel, and would hide the picture that stands in for it.
            kept = {key: item for key, item in value.items() if key != _WIDGET}
            return {key: item if key == "image/png" else scrub(item) for key, item in kept.items()}
        if isinstance(value, str):
            for folder in sorted(folders, key=lambda folder: -len(folder.parts)):
                if folder.name:
                    whole_path = rf"(?<![\w.]){re.escape(str(folder))}(?![\w-])"
                    value = re.sub(whole_path, folders[folder], value)
        return value

    def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
        return [cell for cell in notebook.cells if cell.cell_type == "code" and not _injected(cell)]

    stored = copy.deepcopy(source)
    stored.metadata = METADATA
    pairs = zip(code_cells(stored), code_cells(executed), strict=True)
    for count, (cell, run) in enumerate(pairs, 1):
        cell.execution_count, cell.outputs = count, []
        for key in ("execution", "papermill"):
            cell.metadata.pop(key, None)
        for output in run.outputs:
            last = cell.outputs[-1] if cell.outputs else {}
            if output.get("name") == "stderr":  # warnings and bars; the terminal has shown them
                continue
            if output.get("name") == last.get("name") == "stdout":
                last["text"] = scrub(last["text"] + output.text)
                continue
            cell.outputs.append(nbformat.from_dict(scrub(output)))
            if output.output_type == "execute_result":
                cell.outputs[-1].execution_count = count
    return nbformat.from_dict(stored)


def _injected(cell: NotebookNode) -> bool:
    return "injected-parameters" in cell.metadata.get("tags", [])
