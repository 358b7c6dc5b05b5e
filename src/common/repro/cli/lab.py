"""Opening the notebooks in JupyterLab, where nothing that a reader does changes a tracked file."""

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from common.repro import files
from common.repro.settings.project import checkout, notebook_files
from common.repro.store.descriptions import digest

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
_COPIES = "my_notebooks"


def open_lab(root: Path, flags: Sequence[str]) -> NoReturn:
    os.chdir(root)
    folder = "notebooks"
    if root == checkout():
        refresh_copies(root / (folder := _COPIES))
    # Without the first, a kernel named python3 in the user's home would hide this environment's.
    environment = {**os.environ, "JUPYTER_PREFER_ENV_PATH": "1", "SADDLEBOOK_ROOT": str(root)}
    command = ["-m", "jupyterlab", f"--FileContentsManager.preferred_dir={folder}", *flags]
    command.append(f"--FileContentsManager.pre_save_hook={__name__}.keep_metadata")
    tour = next((name for name in notebook_files() if name.startswith("00")), None)
    if tour and not any("default_url" in flag for flag in flags):
        command.append(f"--LabApp.default_url=/lab/tree/{folder}/{tour}.ipynb")
    os.execve(sys.executable, [sys.executable, *command], environment)


def refresh_copies(folder: Path) -> None:
    """Copy each notebook to `folder`, unless the reader has edited the copy that is there."""
    for original in notebook_files().values():
        copy, note = folder / original.name, folder / f".{original.stem}.copied"
        copied = note.read_text() if note.exists() else None
        if copied == (cells := _cells(original)) and copy.exists():
            continue
        if copy.exists() and _cells(copy) != copied:
            print(f"{original} is newer than your edited {copy}. Rename yours to get a new copy.")
        else:
            files.write_all({copy: original.read_bytes(), note: cells.encode()})
    print(f"Opening your own copies in {folder}, which git ignores.", flush=True)


def keep_metadata(model: dict[str, Any], path: str, **_: object) -> None:
    """JupyterLab would note this machine's Python in an original that has only been read."""
    if model["type"] == "notebook" and Path(path.lstrip("/")).parent == Path("notebooks"):
        model["content"]["metadata"] |= METADATA


def _cells(notebook: Path) -> str:
    try:
        sources = ["".join(cell["source"]) for cell in json.loads(notebook.read_bytes())["cells"]]
    except (ValueError, KeyError):
        return "damaged"
    return digest(json.dumps(sources).encode())
