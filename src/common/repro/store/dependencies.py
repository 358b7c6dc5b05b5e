"""The source files that a piece of code depends on, found by reading its imports.

Nothing is imported here. A name that a package re-exports is traced to the module that defines
it, so code that uses one module of a package does not depend on the others.
"""

import ast
import functools
import hashlib
import importlib.metadata
import importlib.util
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

import psutil

# A module, and the attributes that are taken from it one after another.
Reference = tuple[str, tuple[str, ...]]

PROCESS_STARTED = psutil.Process().create_time()  # code saved since then may not be what runs

_MACHINERY = "common.repro"
_LIBRARY = _MACHINERY.partition(".")[0]


class Dependencies:
    """A growing set of modules, closed under imports."""

    def __init__(self) -> None:
        self.digests: dict[str, str] = {}  # module: hash of its code, or its installed version
        self.modified = 0.0  # when the newest of the files was saved
        self._seen: set[Reference] = set()

    def add(self, module: str, attributes: tuple[str, ...] = ()) -> None:
        """Depend on `module`, or in a package only on what defines the given attributes."""
        if (module, attributes) in self._seen or f"{module}.".startswith(f"{_MACHINERY}."):
            return
        self._seen.add((module, attributes))
        top = module.partition(".")[0]
        if top in sys.stdlib_module_names:
            return
        if _is_installed(top):
            self.digests[top] = installed_version(top)
            return
        spec = _find(module)
        if spec is None:
            return
        source = _read(spec)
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
            self.modified = max(self.modified, source.modified)
            for reference in source.references:
                self.add(*reference)


def version_of(module: str) -> str:
    """What `Dependencies.digests` would hold for a module here, or "" if it is missing."""
    if _is_installed(module.partition(".")[0]):
        return installed_version(module)
    spec = _find(module)
    source = _read(spec) if spec else None
    return source.digest if source else ""


@functools.cache
def installed_version(package: str) -> str:
    """The version of the distribution that provides an import name, or "" if there is none."""
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return " ".join(map(importlib.metadata.version, sorted(_providers().get(package, []))))


_providers = functools.cache(importlib.metadata.packages_distributions)


@dataclass(frozen=True)
class _Source:
    digest: str
    modified: float
    references: frozenset[Reference]  # what the code uses of other modules
    exports: dict[str, list[Reference]]  # the names that its imports bind
    defined: frozenset[str]  # the names that it binds in other ways


@functools.cache
def _is_installed(package: str) -> bool:
    spec = None if package == _LIBRARY else _find(package)
    if spec is None:
        return False
    location = spec.origin or next(iter(spec.submodule_search_locations or []), "")
    # By name, since a cluster's modules and layered environments add such folders to the path.
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(location).parts)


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


def _read(spec: ModuleSpec) -> _Source | None:
    if spec.origin is None or not spec.has_location:
        return None
    path = Path(spec.origin)
    status = path.stat()
    return _parse(path, spec.parent or "", status.st_mtime, status.st_ctime_ns, status.st_size)


@functools.cache
def _parse(path: Path, package: str, modified: float, *_identity: int) -> _Source:
    content = path.read_bytes()
    if path.suffix != ".py":
        return _Source(hashlib.sha256(content).hexdigest(), modified, frozenset(), {}, frozenset())
    tree = _WithoutDocstrings().visit(ast.parse(content, path))
    uses: dict[str, set[tuple[str, ...]]] = {}
    for name, *attributes in _dotted_names(tree):
        uses.setdefault(name, set()).add(tuple(attributes))
    exports: dict[str, list[Reference]] = {}
    references: set[Reference] = set()
    for name, (module, taken) in _imports(tree, package):
        exports.setdefault(name, []).append((module, taken))
        references |= {(module, taken + attributes) for attributes in uses.get(name, {()})}
    # Imports count by what they bind, so sorting or merging them changes nothing.
    code = [
        ast.dump(node) for node in tree.body if not isinstance(node, ast.Import | ast.ImportFrom)
    ]
    digest = hashlib.sha256(repr([sorted(exports.items()), code]).encode()).hexdigest()
    return _Source(digest, modified, frozenset(references), exports, frozenset(_defined(tree)))


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node


def _imports(tree: ast.AST, package: str) -> Iterator[tuple[str, Reference]]:
    """Each name that an import binds, anywhere in the file, with what it stands for."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.asname or alias.name, (alias.name, ())
                if not alias.asname and "." in alias.name:
                    top = alias.name.partition(".")[0]
                    yield top, (top, ())
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                taken = () if alias.name == "*" else (alias.name,)
                yield alias.asname or alias.name, (module, taken)


def _dotted_names(node: ast.AST) -> Iterator[list[str]]:
    """Every longest chain such as ``a.b.c`` in the code."""
    attributes: list[str] = []
    while isinstance(node, ast.Attribute):
        attributes.insert(0, node.attr)
        node = node.value
    if isinstance(node, ast.Name):
        yield [node.id, *attributes]
    for child in ast.iter_child_nodes(node):
        yield from _dotted_names(child)


def _defined(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
