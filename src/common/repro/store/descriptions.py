"""Values as JSON that differs whenever a run could tell them apart."""

import copyreg
import dataclasses
import enum
import functools
import hashlib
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

from common.repro.store import bytecode, storage
from common.repro.store.dependencies import is_own
from common.repro.store.objects import (
    class_parts,
    extra_attributes,
    function_attributes,
    functions_in,
    home_of,
    is_bound_builtin,
    is_function,
    is_importable,
    is_torch_mode,
    look_up,
    public_names,
    wraps_another,
)
from common.repro.store.paths import hash_path, portable_name
from common.repro.store.uses import Uses

_PLAIN = frozenset({type(None), type(...), bool, int, float, complex, str, bytes, range})
_WEAK = (weakref.WeakKeyDictionary, weakref.WeakValueDictionary, weakref.WeakSet)


class Describer:
    """Describes the parts of a call or, given its `folder`, the values of a module.

    An object of an unknown kind in a call is refused. In a module or an attribute, where the
    caller has no choice, it counts by what pickle would save of it.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.uses = Uses()
        self._folder, self._strict = folder, folder is None
        self._open: list[object] = []  # being described, and may contain themselves

    def describe(self, value: Any, where: str = "") -> Any:
        if type(value) in _PLAIN:
            here = self._folder and type(value) is str
            return repr(value.replace(f"{self._folder}", "<here>") if here else value)
        if type(value) is CodeType:
            return _described_code(value)
        if isinstance(value, type | np.ufunc) or is_function(value):
            return self._definition(value)
        if any(value is other for other in self._open):
            return ["itself", [value is other for other in self._open].index(True)]
        self._open.append(value)
        try:
            if (content := self._content(value, where)) is None:
                return self._unknown(value, where)
            extras = extra_attributes(value)
            return [content, self._leniently(extras)] if extras else content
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
            return self._path(value)
        if isinstance(value, enum.Enum):
            return each(kind, value.name, value.value)
        if isinstance(value, _WEAK):
            return None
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
        if is_bound_builtin(value):
            return each(value.__self__, value.__name__)
        if is_torch_mode(value):  # held by @torch.no_grad() and its like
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

    def _path(self, path: Path) -> Any:
        name = portable_name(path)
        if self._folder and path.is_relative_to(self._folder):
            name = f"<here>/{path.relative_to(self._folder)}"
        if self._folder and not path.is_file():  # it may be the whole project, or its results
            return ["path", name or str(path)]
        self.uses.files[path] = hash_path(path)
        return ["path", name, self.uses.files[path]]

    def _unknown(self, value: Any, where: str) -> Any:
        kind = type(value)
        if self._strict:
            what = storage.kind_of(value)
            raise TypeError(
                f"cannot cache by {where}, which holds a {what}: pass numbers, strings, "
                "arrays, tensors, paths, functions, dataclasses, or containers of these"
            )
        if isinstance(value, ModuleType):
            self.uses.add(value, ())
            return value.__name__
        if isinstance(value, staticmethod | classmethod | property | functools.cached_property):
            return self.describe([kind, *functions_in(value).values()])
        try:
            reduce = copyreg.dispatch_table.get(kind)
            saved = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:  # a lock, an open file and their like
            saved = ""
        if isinstance(value, _WEAK) or isinstance(saved, str):
            return [self._definition(kind), saved if isinstance(saved, str) else ""]
        return self.describe([*saved[:3], *(list(items or ()) for items in saved[3:5])])

    def _leniently(self, value: Any) -> Any:
        strict, self._strict = self._strict, False
        try:
            return self.describe(value)
        finally:
            self._strict = strict

    def _definition(self, value: Any) -> Any:
        module, name = home_of(value)
        importable = is_importable(module) and "<" not in name
        if isinstance(value, FunctionType) or wraps_another(value):
            # A wrapper takes the name of what it wraps, so the name must lead to this very object.
            by_name = importable and look_up((module, *name.split("."))) is value
        elif isinstance(value, type):  # after a reload, its name leads to another class
            by_name = importable and (
                not is_own(module) or look_up((module, *name.split("."))) is value
            )
        else:
            by_name = True
        if not by_name:
            return self.spell_out(value)
        self.uses.code.add((module, (name.partition(".")[0],)))
        if importable and is_own(module):
            self.uses.values.add((module, *name.split(".")))
        return [module, name]

    def spell_out(self, value: Any) -> Any:
        """A definition that has no file of its own: from a cell, a script or a closure."""
        module, name = home_of(value)
        if any(value is other for other in self._open):
            return name
        self._open.append(value)
        try:
            is_class = isinstance(value, type)
            from_file = is_class and is_importable(module) and "<" not in name
            found = [
                [part, self._leniently(v)]
                if from_file or inspect.isdatadescriptor(v)
                else [part, self.describe(v, f"{part} in {name}")]
                for part, v in (class_parts(value) if is_class else self._function_parts(value))
            ]
            extras = function_attributes(value) if isinstance(value, FunctionType) else {}
            return [name, found, self._leniently(extras)] if extras else [name, found]
        finally:
            self._open.pop()

    def _function_parts(self, function: Any) -> Iterator[tuple[str, object]]:
        if hasattr(function, "cache_clear"):
            self.uses.memos.append(function)
        plain = isinstance(function, FunctionType)
        maker = function.__globals__.get("__name__", "") if plain else type(function).__module__
        # The source has another package's decorator with its arguments. The rest is internal.
        foreign = (
            self._folder and wraps_another(function) and is_importable(maker) and not is_own(maker)
        )
        if foreign or not plain:
            yield "wrapper", function.__code__.co_qualname if plain else type(function)
            yield "wrapped", function.__wrapped__
            yield from () if foreign else function_attributes(function).items()
            return
        code = function.__code__
        yield "code", code
        yield "defaults", (function.__defaults__, function.__kwdefaults__)
        outside = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                outside[name] = cell.cell_contents
        if not self.uses.follow(function):
            known = function.__globals__
            outside |= {name: known[name] for name in bytecode.global_names(code) if name in known}
        for name, value in outside.items():
            if isinstance(value, ModuleType):
                chains = sorted(bytecode.attribute_chains(code, name))
                if not is_importable(value.__name__):  # made by hand, or loaded from a path
                    taken = {chain[0] for chain in chains} if all(chains) else public_names(value)
                    yield from ((f"{name}.{k}", vars(value).get(k)) for k in sorted(taken))
                for attributes in chains:
                    self.uses.add(value, attributes)
                value = value.__name__
            yield name, value


@functools.cache
def _described_code(code: CodeType) -> Any:
    return Describer().describe(bytecode.instructions(code))


def digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()
