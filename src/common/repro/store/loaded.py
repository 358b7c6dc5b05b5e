"""The source from which each module was loaded, whatever has become of its file since.

A file's times cannot tell: ``mv``, ``cp -p`` and archives bring old ones along. So the file is
read just before Python imports it.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import FunctionType, ModuleType

from common.repro.store.dependencies import is_own, is_own_file
from common.repro.store.sources import Source, parse

_contents: dict[str, bytes] = {}  # by the file's path


def source(module: str) -> Source | None:
    """None unless the module is loaded, from a file of the user's or of this library."""
    spec = getattr(sys.modules.get(module), "__spec__", None)
    if spec is None or not is_own(module):
        return None
    if spec.origin not in _contents:  # another finder has found it
        _note(spec)
    content = _contents.get(spec.origin)
    return None if content is None else parse(content, spec.origin, spec.parent)


def outdated(versions: dict[str, str]) -> set[str]:
    """The modules that are loaded, but not at these versions."""
    return {m for m, version in versions.items() if (s := source(m)) and s.digest != version}


def runs_other_code(function: FunctionType) -> bool:
    """Whether a function is not from its module's `source`, as when a ``.pyc`` is out of date."""
    spec, code = function.__globals__["__spec__"], function.__code__
    plain = type(spec.loader) is SourceFileLoader and code.co_filename == spec.origin
    return plain and (found := source(spec.name)) is not None and code not in found.codes


def drop_bytecode(module: str) -> None:
    """Python would trust it after an edit that keeps the file's size and its second."""
    if cached := sys.modules[module].__spec__.cached:  # type: ignore[union-attr]
        with suppress(OSError):
            Path(cached).unlink()


def _note(spec: ModuleSpec | None) -> None:
    if spec and spec.origin and spec.has_location and is_own_file(spec.name, spec.origin):
        with suppress(OSError):
            _contents[spec.origin] = Path(spec.origin).read_bytes()


class _Witness:
    """Python asks this finder first. It finds nothing."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> None:
        if all(is_own_file(name, folder) for folder in path or ()):
            _note(PathFinder.find_spec(name, path))


for _module in list(sys.modules.values()):
    if type(_module) is ModuleType:  # a lazy module would load on being asked
        _note(vars(_module).get("__spec__"))
sys.meta_path.insert(0, _Witness())
