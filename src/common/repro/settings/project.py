"""Where the notebooks are: in a checkout, in a user's copy of them, or inside the package."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from common.repro import files
from common.repro.errors import SettingError

_PACKAGED = Path(__file__).resolve().parents[1] / "notebooks"  # only a wheel has this folder


def checkout() -> Path | None:
    """The repository that this code runs from, unless it was installed from a wheel."""
    return None if _PACKAGED.exists() else Path(__file__).resolve().parents[4]


def project_root() -> Path:
    """The folder for notebooks/, data/ and results/.

    It is ``$SADDLEBOOK_ROOT``, or else the nearest folder from here upwards that has notebooks with
    profiles, or else the checkout, or else the current folder.
    """
    if chosen := os.environ.get("SADDLEBOOK_ROOT"):
        return Path(chosen).resolve()
    here = Path.cwd()
    return next(filter(has_notebooks, (here, *here.parents)), None) or checkout() or here


def has_notebooks(root: Path) -> bool:
    return os.path.isdir(root / "notebooks/profiles")  # noqa: PTH112 (false if it may not be read)


def notebooks_dir() -> Path:
    root = project_root()
    return root / "notebooks" if has_notebooks(root) else _originals()


def notebook_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(notebooks_dir().glob("[0-9]*.ipynb"))}


def read_toml(path: Path) -> dict[str, Any]:
    """A file that people edit beside the notebooks, in UTF-8, UTF-16 or UTF-32."""
    try:
        text = path.read_text(json.detect_encoding(path.read_bytes()))
        return tomllib.loads(text.lstrip("\ufeff"))
    except UnicodeError as error:
        raise SettingError(f"{path}: {error}. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingError(
            f"{path}: {error}. If it looks right, type it again: a pasted space, quote or minus "
            "sign may not be ASCII."
        ) from None


def copy_notebooks(root: Path) -> None:
    """Copy the original notebooks and their profiles to `root`/notebooks, overwriting nothing."""
    originals = _originals()
    contents = {
        root / "notebooks" / path.relative_to(originals): path.read_bytes()
        for pattern in ("[0-9]*.ipynb", "*.toml", "profiles/*.toml")
        for path in sorted(originals.glob(pattern))
    }
    for path, content in contents.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise SettingError(
                f"{path} differs from the original, so nothing was copied: choose another folder"
            )
    files.write_all({path: content for path, content in contents.items() if not path.exists()})


def shipped_records() -> Path:
    return (checkout() or _PACKAGED.parent) / "results/records"


def _originals() -> Path:
    return root / "notebooks" if (root := checkout()) else _PACKAGED
