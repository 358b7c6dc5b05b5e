"""What a source file says: its code without comments, its imports and its literal values."""

import ast
import functools
import hashlib
import importlib.util
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from types import CodeType

# A module, and the attributes that are taken from it one after another.
Reference = tuple[str, tuple[str, ...]]


@dataclass(frozen=True)
class Source:
    digest: str
    references: frozenset[Reference] = frozenset()  # what the code uses of other modules
    exports: dict[str, list[Reference]] = field(default_factory=dict)  # what its imports bind
    defined: Counter[str] = field(default_factory=Counter)  # how often it binds names otherwise
    literals: dict[tuple[str, ...], object] = field(default_factory=dict)  # by dotted name
    codes: frozenset[CodeType] = frozenset()  # its functions, compiled

    @functools.cached_property
    def lines(self) -> dict[str, list[int]]:
        """Where the functions of each qualified name begin."""
        found: dict[str, list[int]] = {}
        for code in self.codes:
            found.setdefault(code.co_qualname, []).append(code.co_firstlineno)
        return found


@functools.cache
def parse(content: bytes, path: str, package: str) -> Source:
    if not path.endswith(".py"):
        return Source(hashlib.sha256(content).hexdigest())
    tree = ast.parse(content, path)
    _WithoutDocstrings().visit(tree)
    nodes = list(ast.walk(tree))
    uses: dict[str, set[tuple[str, ...]]] = {}
    for name, *attributes in _dotted_names(nodes):
        uses.setdefault(name, set()).add(tuple(attributes))
    exports: dict[str, list[Reference]] = {}
    references: set[Reference] = set()
    for name, (module, taken) in _imports(nodes, package):
        exports.setdefault(name, []).append((module, taken))
        references |= {(module, taken + attributes) for attributes in uses.get(name, {()})}
    # Imports count by what they bind, so sorting or merging them changes nothing.
    code = [
        ast.dump(node) for node in tree.body if not isinstance(node, ast.Import | ast.ImportFrom)
    ]
    return Source(
        hashlib.sha256(repr([sorted(exports.items()), code]).encode()).hexdigest(),
        frozenset(references),
        exports,
        Counter(_defined(nodes)),
        dict(_literals(tree.body)),
        frozenset(nested_codes(compile(content, path, "exec", dont_inherit=True))),
    )


@functools.cache
def portable_digest(content: bytes) -> str:
    """Like `Source.digest`, but the same in every Python, whose dumps differ in empty fields."""

    def dump(node: object) -> object:
        if isinstance(node, ast.JoinedStr):  # Python 3.12.1 adds empty parts
            return [dump(each) for each in node.values if getattr(each, "value", None) != ""]
        if isinstance(node, ast.AST):
            given = [(k, dump(v)) for k, v in ast.iter_fields(node) if v is not None and v != []]
            return type(node).__name__, given
        return [dump(each) for each in node] if isinstance(node, list) else node

    tree = _WithoutDocstrings().visit(ast.parse(content))
    return hashlib.sha256(ascii(dump(tree)).encode()).hexdigest()[:12]


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit(self, node: ast.AST) -> ast.AST:
        return node if isinstance(node, ast.expr) else super().visit(node)  # it has no statements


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


def _defined(nodes: list[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


def _literals(body: list[ast.stmt], *scope: str) -> Iterator[tuple[tuple[str, ...], object]]:
    """The values of a module, of its classes and of its defaults that need no computing."""
    value = ast.literal_eval
    for node in body:
        with suppress(ValueError, TypeError):
            match node:
                case ast.Assign([ast.Name(name)], literal) | ast.AnnAssign(
                    ast.Name(name), _, ast.expr() as literal
                ):
                    yield (*scope, name), value(literal)
                case ast.ClassDef(name):
                    yield from _literals(node.body, *scope, name)
                case ast.FunctionDef(name, arguments):
                    yield (*scope, name, "__defaults__"), (*map(value, arguments.defaults),) or None
                    keywords = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
                    given = {each.arg: value(default) for each, default in keywords if default}
                    yield (*scope, name, "__kwdefaults__"), given or None
