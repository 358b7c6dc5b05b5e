"""The source files that code depends on, found by reading its imports.

A name that a package re-exports is traced to the module that defines it, so code that uses one
module of a package does not depend on the others.
"""

import ast
import functools
import hashlib
import importlib.metadata
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

from common.repro.store import opened

# A module, and the attributes that are taken from it one after another.
Reference = tuple[str, tuple[str, ...]]


class _Source(NamedTuple):
    hash: str  # of the code, without comments, docstrings and formatting
    references: set[Reference]  # what it uses of other modules
    imported: dict[str, list[Reference]]  # what its imports bind
    defined: set[str]  # the names that it binds otherwise


def reached(references: Iterable[Reference]) -> dict[str, str]:
    """The `version` of each module that the references lead to, through all its imports."""
    waiting, seen, found = list(references), set(), dict[str, str]()
    read = functools.cache(_read)
    while waiting:
        module, attributes = reference = waiting.pop()
        if reference in seen:
            continue
        seen.add(reference)
        if not is_own(module):
            package = module.partition(".")[0]
            found |= {package: installed_version(package)} if _is_installed(package) else {}
        elif attributes and getattr(_find(module), "submodule_search_locations", None) is not None:
            waiting += _definitions(module, read(module), *attributes)
        elif module not in found and (source := read(module)):
            found[module] = source.hash
            waiting += source.references
    return found


def version(module: str) -> str:
    """The hash of a module's code, or an installed package's version. "" if it is missing."""
    if _is_installed(module.partition(".")[0]):
        return installed_version(module)
    return source.hash if (source := _read(module)) else ""


def edited(code: dict[str, str]) -> list[str]:
    """The modules that this process has imported, but at other versions than these."""
    loaded = {module: text for module in code if (text := opened.as_imported(module)) is not None}
    return sorted(m for m, text in loaded.items() if _parse(text, _package(m)).hash != code[m])


def in_library(module: str) -> bool:
    return module.partition(".")[0] == "common"


@functools.cache
def is_own(module: str) -> bool:
    """Whether a module counts by its code: it is a reader's, or ours and outside `repro`."""
    if in_library(module):
        return not f"{module}.".startswith("common.repro.")
    place = _place(module.partition(".")[0])
    return place is not None and not opened.is_installed(place)


@functools.cache
def installed_version(package: str) -> str:
    """The version of the distribution that provides an import name, or "" if there is none."""
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return " ".join(map(importlib.metadata.version, sorted(_providers().get(package, []))))


_providers = functools.cache(importlib.metadata.packages_distributions)


def _is_installed(package: str) -> bool:
    standard = package in sys.stdlib_module_names
    return not (standard or in_library(package) or is_own(package)) and bool(_place(package))


def _place(package: str) -> str | None:
    if (spec := _find(package)) is None:
        return None
    return (
        spec.origin
        if spec.has_location
        else next(iter(spec.submodule_search_locations or []), None)
    )


def _package(module: str) -> str:
    return getattr(_find(module), "parent", None) or ""


def _definitions(package: str, source: _Source | None, name: str, *rest: str) -> list[Reference]:
    """Where a package's attribute comes from."""
    imports = source.imported.get(name, []) if source else []
    # `from . import name` names a submodule.
    found = [
        (module, taken + rest) for module, taken in imports if (module, taken) != (package, (name,))
    ]
    if not found and _find(f"{package}.{name}"):
        return [(f"{package}.{name}", rest)]
    return [*found, (package, ())] if not found or (source and name in source.defined) else found


def _find(module: str) -> ModuleSpec | None:
    """Like `importlib.util.find_spec`, which would import the packages around the module."""
    if loaded := getattr(sys.modules.get(module), "__spec__", None):
        return None if module == "__main__" else loaded
    parent, _, name = module.rpartition(".")
    if not parent:
        return None if module in sys.modules else importlib.util.find_spec(module)
    folders = list(getattr(_find(parent), "submodule_search_locations", None) or [])
    if found := PathFinder.find_spec(name, folders):
        found.name = module
        if found.origin is None:  # a folder without __init__.py
            found.submodule_search_locations = [str(Path(folder, name)) for folder in folders]
    return found


def _read(module: str) -> _Source | None:
    spec = _find(module)
    if not (spec and spec.origin and spec.has_location):
        return None
    content = Path(spec.origin).read_bytes()
    if spec.origin.endswith(".py"):
        return _parse(content, spec.parent or "")
    return _Source(hashlib.sha256(content).hexdigest()[:12], set(), {}, set())


@functools.cache
def _parse(content: bytes, package: str) -> _Source:
    tree = ast.parse(content)
    nodes = list(ast.walk(tree))
    uses: dict[str, set[tuple[str, ...]]] = {}
    for name, *attributes in _dotted_names(nodes):
        uses.setdefault(name, set()).add(tuple(attributes))
    imported: dict[str, list[Reference]] = {}
    references: set[Reference] = set()
    for name, (module, taken) in _imports(nodes, package):
        imported.setdefault(name, []).append((module, taken))
        references |= {(module, taken + attributes) for attributes in uses.get(name, {()})}
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    defined |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    code = hashlib.sha256(ascii(_dump(tree)).encode()).hexdigest()[:12]
    return _Source(code, references, imported, defined)


def _dump(node: object) -> object:
    """Like `ast.dump`, but without docstrings, and the same in every version of Python."""
    if isinstance(node, ast.JoinedStr):  # Python 3.12.1 adds empty parts
        return [_dump(each) for each in node.values if getattr(each, "value", None) != ""]
    if isinstance(node, ast.AST):
        fields = [(name, _dump(value)) for name, value in ast.iter_fields(node)]
        return type(node).__name__, [(k, v) for k, v in fields if v is not None and v != []]
    if isinstance(node, list):
        return [_dump(each) for each in node if not _is_docstring(each)]
    return node


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _imports(nodes: list[ast.AST], package: str) -> Iterator[tuple[str, Reference]]:
    """Each name that an import binds, anywhere in the file, with what it stands for."""
    for node in nodes:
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


def _dotted_names(nodes: list[ast.AST]) -> Iterator[list[str]]:
    """Every longest chain such as ``a.b.c`` in the code."""
    inner = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if node not in inner:
            attributes: list[str] = []
            while isinstance(node, ast.Attribute):
                attributes.insert(0, node.attr)
                node = node.value
            if isinstance(node, ast.Name):
                yield [node.id, *attributes]
