"""The source files that a piece of code depends on, found by reading its imports.

Nothing is imported here. A name that a package re-exports is traced to the module that defines
it, so code that uses one module of a package does not depend on the others.
"""

import functools
import importlib.metadata
import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

import psutil

from common.repro.store.sources import Reference, Source, parse, portable_digest

PROCESS_STARTED = psutil.Process().create_time()  # code saved since then may not be what runs

_MACHINERY = "common.repro"
_LIBRARY = _MACHINERY.partition(".")[0]
_STANDARD_LIBRARY = f"{Path(os.__file__).parent}{os.sep}"


class Dependencies:
    """A growing set of modules, closed under imports."""

    def __init__(self, sources: dict[str, tuple[Source | None, float]] | None = None) -> None:
        """Sets that are given the same `sources` read each file once between them."""
        self._sources = {} if sources is None else sources
        self.digests: dict[str, str] = {}  # module: hash of its code, or its installed version
        self.modified = 0.0  # when the newest of the files was saved
        self._seen: set[Reference] = set()

    def add(self, module: str, attributes: tuple[str, ...] = ()) -> None:
        """Depend on `module`, or in a package only on what defines the given attributes."""
        if (module, attributes) in self._seen or _within(module, _MACHINERY):
            return
        self._seen.add((module, attributes))
        top = module.partition(".")[0]
        if _is_standard(top):
            return
        if _is_installed(top):
            self.digests[top] = installed_version(top)
            return
        spec = _find(module)
        if spec is None:
            return
        if module not in self._sources:
            self._sources[module] = _read(spec)
        source, modified = self._sources[module]
        if spec.submodule_search_locations is not None and attributes:
            name, rest = attributes[0], attributes[1:]
            exports = source.exports.get(name, []) if source else []
            # `from . import name` names a submodule, which is handled below.
            exports = [export for export in exports if export != (module, (name,))]
            for origin, taken in exports:
                self.add(origin, taken + rest)
            if not exports and _find(f"{module}.{name}"):
                self.add(f"{module}.{name}", rest)
            elif not exports or (source and name in source.defined):
                self.add(module)
        elif source and module not in self.digests:
            self.digests[module] = source.digest
            self.modified = max(self.modified, modified)
            for reference in source.references:
                self.add(*reference)


def version_of(module: str) -> str:
    """What `Dependencies.digests` would hold for a module here, or "" if it is missing."""
    if _is_installed(module.partition(".")[0]):
        return installed_version(module)
    spec = _find(module)
    source = _read(spec)[0] if spec else None
    return source.digest if source else ""


def portable_version(module: str) -> str:
    """The version of one's own module, as another machine would give it."""
    origin = getattr(_find(module), "origin", None) or ""
    is_source = origin.endswith(".py")
    return portable_digest(Path(origin).read_bytes()) if is_source else version_of(module)


@functools.cache
def installed_version(package: str) -> str:
    """The version of the distribution that provides an import name, or "" if there is none."""
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return " ".join(map(importlib.metadata.version, sorted(_providers().get(package, []))))


_providers = functools.cache(importlib.metadata.packages_distributions)


@functools.cache
def is_own(module: str) -> bool:
    """Whether a module counts by its code: it is the user's or this library's."""
    top = module.partition(".")[0]
    return not (_within(module, _MACHINERY) or _is_standard(top) or _is_installed(top))


def is_own_file(module: str, path: str) -> bool:
    """`is_own` for a module that may not have been imported, from where it is found."""
    if in_library(module):
        return not _within(module, _MACHINERY)
    return not (_in_standard_library(path) or _in_site_packages(path))


def in_library(module: str) -> bool:
    return _within(module, _LIBRARY)


def _within(module: str, package: str) -> bool:
    return f"{module}.".startswith(f"{package}.")


@functools.cache
def _is_standard(package: str) -> bool:
    if package not in sys.stdlib_module_names:
        return False
    origin = getattr(_find(package), "origin", None) or ""  # a user's statistics.py comes first
    return not origin.endswith(".py") or _in_standard_library(origin)


def _in_standard_library(path: str) -> bool:
    return path.startswith(_STANDARD_LIBRARY)


def _in_site_packages(path: str) -> bool:
    # By name, since a cluster's modules and layered environments add such folders to the path.
    return not {"site-packages", "dist-packages"}.isdisjoint(path.split(os.sep))  # noqa: PTH206


@functools.cache
def _is_installed(package: str) -> bool:
    spec = None if package == _LIBRARY else _find(package)
    if spec is None:
        return False
    return _in_site_packages(spec.origin or next(iter(spec.submodule_search_locations or []), ""))


def _find(module: str) -> ModuleSpec | None:
    if loaded := getattr(sys.modules.get(module), "__spec__", None):
        return loaded
    parent, _, name = module.rpartition(".")
    if not parent:
        return None if module in sys.modules else importlib.util.find_spec(module)
    package = _find(parent)
    folders = list(package.submodule_search_locations or []) if package else []
    # Asked for a dotted name, the finder would need the parent package imported.
    found = PathFinder.find_spec(name, folders)
    if found and found.origin is None:
        found.submodule_search_locations = [str(Path(folder, name)) for folder in folders]
    if found:
        found.name = module
    return found


def _read(spec: ModuleSpec) -> tuple[Source | None, float]:
    """A module's source, and when it was saved."""
    if spec.origin is None or not spec.has_location:
        return None, 0.0
    path = Path(spec.origin)
    return parse(path.read_bytes(), spec.origin, spec.parent or ""), path.stat().st_mtime
