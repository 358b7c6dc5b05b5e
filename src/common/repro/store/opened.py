"""The files that Python opens: a run's data, and the text of each module as it was imported."""

import functools
import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from common.repro.settings.project import project_root

Files = dict[str, str | None]  # the hash of each file by its name, or None if it was missing

_LIBRARY = f"{Path(__file__).parents[2]}/"
_SYSTEM = ("/proc/", "/sys/", "/etc/", f"{Path(os.__file__).parents[1]}/python")
_PACKAGES = ("/site-packages", "/dist-packages")

_imported: dict[str, bytes] = {}
_watchers: list["_Watcher"] = []
_hashing = ContextVar("hashing", default=False)


class _Watcher:
    def __init__(self, data_dir: Path, ignored: Path) -> None:
        self.files: Files = {}
        self._data_dir, self._ignored, self._written = data_dir, f"{ignored}/", set[str]()

    def note(self, path: str, *, writing: bool = False, listing: bool = False) -> None:
        whole = os.path.abspath(path)  # noqa: PTH100 (it also removes "..")
        if whole in self._written or self._is_no_data(f"{whole}/"):
            return
        name = _name(Path(path), self._data_dir) + "/" * listing
        if writing:  # then it is the run's output, even if it was read first
            self._written.add(whole)
            self.files.pop(name, None)
        elif name not in self.files:
            self.files[name] = _hash(name, self._data_dir)

    def _is_no_data(self, path: str) -> bool:
        code = path.endswith(".py/") or "/__pycache__/" in path
        return code or is_installed(path) or path.startswith((self._ignored, _LIBRARY))


@contextmanager
def watching(data_dir: Path, ignored: Path) -> Iterator[Files]:
    """The files that are read and the folders that are listed in this block, outside `ignored`."""
    _watchers.append(watcher := _Watcher(data_dir, ignored))
    try:
        yield watcher.files
    finally:
        _watchers.remove(watcher)
    for name, before in list(watcher.files.items()):
        if before and not _path(name, data_dir).exists():  # the run's own scratch files
            del watcher.files[name]


def changed(files: Mapping[str, str | None], data_dir: Path) -> Files:
    """Those of the files that are no longer as listed, each with its present hash."""
    now = {name: _hash(name, data_dir) for name in files}
    return {name: found for name, found in now.items() if found != files[name]}


def as_imported(module: str) -> bytes | None:
    """The text from which a module was loaded, unless it is an installed package's."""
    return _imported.get(getattr(sys.modules.get(module), "__file__", None) or "")


def is_installed(path: str) -> bool:
    """Whether it belongs to the system, to Python or to a package, rather than to a reader."""
    return path.startswith(_SYSTEM) or any(folder in path for folder in _PACKAGES)


def content_hash(path: Path) -> str:
    status = path.stat()
    return _content_hash(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@functools.cache
def _content_hash(path: Path, *_identity: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _folders(data_dir: Path) -> dict[str, Path]:
    """Files in these are named from the folder on, so that an entry holds on another machine."""
    return {"<data>": data_dir, "<project>": project_root(), "~": Path.home()}


def _name(path: Path, data_dir: Path) -> str:
    for label, folder in _folders(data_dir).items():
        if path.is_relative_to(folder):
            return str(Path(label, path.relative_to(folder)))
    return str(path)


def _path(name: str, data_dir: Path) -> Path:
    label, _, rest = name.partition("/")
    return folder / rest if (folder := _folders(data_dir).get(label)) else Path(name)


def _hash(name: str, data_dir: Path) -> str | None:
    path, token = _path(name, data_dir), _hashing.set(True)
    try:
        if name.endswith("/"):
            names = sorted(each.name for each in path.iterdir() if not is_clutter(each))
            return hashlib.sha256(ascii(names).encode()).hexdigest()[:16]
        return content_hash(path)[:16] if path.is_file() else None
    except OSError:
        return None
    finally:
        _hashing.reset(token)


def is_clutter(path: Path) -> bool:
    return path.name in (".DS_Store", "__pycache__") or (path.name[0] == "." and path.is_dir())


def _note_module(path: str) -> None:
    if path.endswith(".py") and (path.startswith(_LIBRARY) or not is_installed(path)):
        with suppress(OSError):
            _imported[path] = Path(path).read_bytes()


def _audit(event: str, given: tuple[Any, ...]) -> None:
    if event == "exec":
        if sys._getframe().f_back and "importlib" in sys._getframe(1).f_code.co_filename:
            _note_module(given[0].co_filename)
    elif _watchers and event in ("open", "os.listdir", "os.scandir") and not _hashing.get():
        if isinstance(given[0], int) or "importlib" in sys._getframe(1).f_code.co_filename:
            return
        writing = event == "open" and bool(given[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL))
        for watcher in _watchers:
            watcher.note(os.fsdecode(given[0] or "."), writing=writing, listing=event != "open")


for _module in list(sys.modules.values()):
    if type(_module) is type(sys):  # a lazy module would load on being asked
        _note_module(vars(_module).get("__file__") or "")
sys.addaudithook(_audit)
