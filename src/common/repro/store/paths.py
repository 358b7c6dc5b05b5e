"""What a path stands for in a key: what is there, and as much of its name as travels with it."""

import fnmatch
import functools
import hashlib
import json
from pathlib import Path

from common.repro.settings.project import project_root

_CLUTTER = (".DS_Store", "__pycache__")


def portable_name(path: Path) -> str:
    """The path as written, but for the folders that would differ on another machine."""
    if not path.is_absolute():
        return str(path)
    if path.is_relative_to(root := project_root()):
        return f"<project>/{path.relative_to(root)}"
    if path.is_dir() and any(path.iterdir()):
        return ""
    return path.name if path.is_file() else str(path)  # else nothing but its place tells it apart


def hash_path(path: Path) -> str | None:
    """A hash of a file, of a folder, or of the files that a stem or a pattern stands for."""
    if path.is_file():
        status = path.stat()
        return _hash_file(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    if path.is_dir():
        members = [each for each in path.iterdir() if not _is_clutter(each)]
    elif path.parent.is_dir():
        members = [each for each in path.parent.iterdir() if _completes(each, path.name)]
    else:
        return None
    listing = [[each.name, hash_path(each)] for each in sorted(members) if each.exists()]
    found = listing or path.is_dir()
    return hashlib.sha256(json.dumps(listing).encode()).hexdigest() if found else None


def _is_clutter(path: Path) -> bool:
    return path.name in _CLUTTER or (path.name.startswith(".") and path.is_dir())


def _completes(path: Path, stem: str) -> bool:
    return (path.name.startswith(stem) or fnmatch.fnmatch(path.name, stem)) and path.is_file()


@functools.cache
def _hash_file(path: Path, *_identity: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
