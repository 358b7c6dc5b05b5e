"""Values as JSON that differs whenever a run could tell them apart.

What a file defines stands by its name, and is noted in `Mentions`. What has no file, such as a
cell's function or a closure, is spelled out with all that it reads.
"""

import copyreg
import dataclasses
import enum
import functools
import hashlib
import importlib.util
import inspect
import json
import sys
import weakref
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from common.repro.settings.project import project_root
from common.repro.store import bytecode, objects, opened, storage
from common.repro.store.objects import home_of, is_importable, look_up, public_names
from common.repro.store.sources import Reference, in_library, is_own

_PLAIN = frozenset({type(None), type(...), bool, int, float, complex, str, bytes, range})
_WEAK = (weakref.WeakKeyDictionary, weakref.WeakValueDictionary, weakref.WeakSet)


@dataclasses.dataclass
class Mentions:
    """What a description refers to, and does not spell out."""

    references: set[Reference] = dataclasses.field(default_factory=set)
    variables: set[str] = dataclasses.field(default_factory=set)  # of the environment
    memos: list[Any] = dataclasses.field(default_factory=list)  # under `functools.cache`
    paths: dict[Path, str | None] = dataclasses.field(default_factory=dict)  # with their hashes


class Describer:
    """Describes the parts of a call or, `in_module`, the values that a module holds.

    An object of an unknown kind in a call is refused. In a module or an attribute, where the
    caller has no choice, it counts by what pickle would save of it.
    """

    def __init__(self, *, in_module: bool = False) -> None:
        self.mentions = Mentions()
        self._root, self._strict = project_root() if in_module else None, not in_module
        self._open: list[object] = []  # being described, and may contain themselves

    def describe(self, value: Any, where: str = "") -> Any:
        if type(value) is str and self._root:  # a module may hold the name of its folder
            return repr(value.replace(f"{self._root}/", "<project>/"))
        if type(value) in _PLAIN:
            return repr(value)
        if type(value) is CodeType:
            return _described_code(value)
        if isinstance(value, type | np.ufunc) or objects.is_function(value):
            return self._definition(value)
        if any(value is other for other in self._open):
            return ["itself", [value is other for other in self._open].index(True)]
        self._open.append(value)
        try:
            if (content := self._content(value, where)) is None:
                return self._unknown(value, where)
            extras = objects.extra_attributes(value)
            return [content, self.describe_any(extras)] if extras else content
        finally:
            self._open.pop()

    def _content(self, value: Any, where: str) -> Any:
        def each(*items: Any) -> list[Any]:
            return [self.describe(item, where) for item in items]

        kind = type(value)
        if isinstance(value, np.ma.MaskedArray):
            return each(kind, value.data, np.ma.getmaskarray(value), value.fill_value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            name = kind.__name__ if kind.__module__ == "numpy" else each(kind)
            content = np.ascontiguousarray(value).reshape(-1)  # no copy of a mapped file
            raw = content.view(np.uint8).data if content.nbytes else b""
            return [name, str(value.dtype), value.shape, digest(raw)]
        if storage.is_tensor(value):
            return self._tensor(value, where)
        if kind.__module__ == "torch" and kind.__name__ in ("dtype", "device"):
            return repr(value)
        if isinstance(value, Path):
            if self._root and not value.is_file():  # it may be the whole project
                return ["path", _portable_name(value) or str(value)]
            self.mentions.paths[value] = path_hash(value)
            return ["path", _portable_name(value), self.mentions.paths[value]]
        if isinstance(value, enum.Enum):
            return each(kind, value.name, value.value)
        if isinstance(value, _WEAK):
            return each(kind)
        if isinstance(value, list | tuple):
            return each(kind, *value)
        if isinstance(value, set | frozenset):
            name = kind.__name__ if kind in (set, frozenset) else each(kind)
            return [name, sorted(each(*value), key=json.dumps)]
        if isinstance(value, Mapping):
            missing = [value.default_factory] if isinstance(value, defaultdict) else []
            return each(kind, *value.items(), *missing)
        if isinstance(value, slice):
            return each(kind, value.start, value.stop, value.step)
        if isinstance(value, functools.partial):
            return each(kind, value.func, value.args, value.keywords)
        if isinstance(value, MethodType):
            return each(value.__self__, value.__func__)
        if objects.is_bound_builtin(value):
            return each(value.__self__, value.__name__)
        if objects.is_torch_mode(value):
            return each(kind, {k: v for k, v in vars(value).items() if not k.startswith("prev")})
        if dataclasses.is_dataclass(value):
            names = [each.name for each in dataclasses.fields(value) if each.compare]
            return each(kind, {name: getattr(value, name, None) for name in names})
        return None

    def _tensor(self, tensor: Any, where: str) -> Any:
        if tensor.is_sparse:
            return self.describe(["sparse", *storage.sparse_parts(tensor), tensor.requires_grad])
        if not storage.is_dense(tensor):
            return None
        content = digest(storage.tensor_bytes(tensor).data)
        parts = [str(tensor.dtype), tensor.device.type, tensor.requires_grad, tensor.shape, content]
        if type(tensor) is not sys.modules["torch"].Tensor:
            parts.append(self._definition(type(tensor)))
        if tensor.is_leaf and tensor.grad is not None:
            parts.append(self.describe(tensor.grad, where))
        return parts

    def _unknown(self, value: Any, where: str) -> Any:
        if self._strict:
            raise TypeError(
                f"cannot cache by {where}, which holds a {storage.kind_of(value)}: pass numbers, "
                "strings, arrays, tensors, paths, functions, dataclasses, or containers of these"
            )
        if isinstance(value, ModuleType):
            self.mentions.references.add((value.__name__, ()))
            return value.__name__
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            saved = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:  # a lock, an open file and their like count by their type
            saved = ""
        if isinstance(saved, str):
            return [self._definition(type(value)), saved]
        return self.describe([*saved[:3], *(list(items or ()) for items in saved[3:5])])

    def describe_any(self, value: Any) -> Any:
        """As `describe`, but no kind of object is refused."""
        strict, self._strict = self._strict, False
        try:
            return self.describe(value)
        finally:
            self._strict = strict

    def _definition(self, value: Any) -> Any:
        module, name = home_of(value)
        if isinstance(value, type | FunctionType) or hasattr(value, "__wrapped__"):
            # A wrapper has the name of what it wraps, and a reload gives a name to a new object.
            found = look_up(module, name) is value or (
                isinstance(value, type) and not is_own(module)
            )
            is_member = self._root and "." in name and is_own(module) and not in_library(module)
            if is_member or not (found and is_importable(module)):
                return self.spell_out(value)
        self.mentions.references.add((module, (name.partition(".")[0],)))
        return [module, name]

    def spell_out(self, value: Any) -> Any:
        """A function or a class by its parts."""
        module, name = home_of(value)
        if any(value is other for other in self._open):
            return name
        self._open.append(value)
        try:
            is_class = isinstance(value, type)
            from_file = is_class and is_importable(module) and "<" not in name
            parts = objects.class_parts(value) if is_class else self._function_parts(value)
            found = [
                [part, self.describe_any(v)]
                if from_file or inspect.isdatadescriptor(v)
                else [part, self.describe(v, f"{part} in {name}")]
                for part, v in parts
            ]
            extras = objects.function_attributes(value) if isinstance(value, FunctionType) else {}
            return [name, found, self.describe_any(extras)] if extras else [name, found]
        finally:
            self._open.pop()

    def _function_parts(self, function: Any) -> Iterator[tuple[str, object]]:
        if hasattr(function, "cache_clear"):
            self.mentions.memos.append(function)
        plain = isinstance(function, FunctionType)
        maker = function.__globals__.get("__name__", "") if plain else type(function).__module__
        # A module's file has another package's decorator with its arguments. The rest is internal.
        foreign = self._root and is_importable(maker) and not is_own(maker)
        if not plain or (foreign and hasattr(function, "__wrapped__")):
            yield "wrapper", function.__code__.co_qualname if plain else type(function)
            yield "wrapped", function.__wrapped__
            yield from () if foreign else objects.function_attributes(function).items()
            return
        code, outside = function.__code__, {}
        yield "code", code
        yield "defaults", (function.__defaults__, function.__kwdefaults__)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                outside[name] = cell.cell_contents
        for name, value in (outside | self._globals(function)).items():
            if isinstance(value, ModuleType):
                chains = set(bytecode.attribute_chains(code, name))
                self.mentions.references |= {(value.__name__, chain) for chain in chains}
                if not is_importable(value.__name__):  # made by hand, or loaded from a path
                    taken = {chain[0] for chain in chains} if all(chains) else public_names(value)
                    yield from ((f"{name}.{k}", vars(value).get(k)) for k in sorted(taken))
                value = value.__name__
            yield name, value

    def _globals(self, function: FunctionType) -> dict[str, Any]:
        """The globals to spell out with a function. Those of a module are only mentioned."""
        code, known, references = function.__code__, function.__globals__, self.mentions.references
        module = known.get("__name__", "__main__")
        if is_importable(module) and (in_library(module) or not is_own(module)):
            references.add((module, ()))
            return {}
        self.mentions.variables |= bytecode.variables(code)
        for written, taken in bytecode.imports(code):
            imported = importlib.util.resolve_name(written, known.get("__package__"))
            references |= {(imported, ()), *((imported, (name,)) for name in taken)}
        names = [name for name in bytecode.global_names(code) if name in known]
        if not (is_importable(module) and known is vars(sys.modules[module])):
            return {name: known[name] for name in names}
        for name in names:
            is_module = isinstance(known[name], ModuleType)
            chains = bytecode.attribute_chains(code, name) if is_module else [()]
            references |= {(module, (name, *chain)) for chain in chains}
        references.add((module, ("__name__",)))  # its file, even if it reads nothing else there
        return {}


def digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def short_hash(description: Any) -> str:
    return digest(json.dumps(description, sort_keys=True).encode())[:16]


def path_hash(path: Path) -> str | None:
    """A hash of a file, of a folder, or of the files whose names begin with a missing one's.

    A `Path` counts by this as well, since code written in C opens files unseen.
    """
    if path.is_file():
        return opened.content_hash(path)
    members = path.iterdir() if path.is_dir() else path.parent.glob(f"{path.name.rstrip('*')}*")
    kept = [each for each in sorted(members) if each.exists() and not opened.is_clutter(each)]
    listing = [[each.name, path_hash(each)] for each in kept if path.is_dir() or each.is_file()]
    return digest(json.dumps(listing).encode()) if listing or path.is_dir() else None


def _portable_name(path: Path) -> str:
    """The path as written, but for the folders that would differ on another machine."""
    if not path.is_absolute():
        return str(path)
    if path.is_relative_to(root := project_root()):
        return f"<project>/{path.relative_to(root)}"
    if path.is_dir() and any(path.iterdir()):
        return ""
    return path.name if path.is_file() else str(path)  # else nothing but its place tells it apart


@functools.cache
def _described_code(code: CodeType) -> Any:
    return Describer().describe(bytecode.instructions(code))
