"""Looking into live objects: what they are called, and what they are made of."""

import copyreg
import dataclasses
import enum
import functools
import inspect
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from common.repro.store.sources import is_own


def look_up(module: str, name: str) -> Any:
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    return found


def home_of(definition: Any) -> tuple[str, str]:
    module = getattr(definition, "__module__", None) or type(definition).__module__
    return module, getattr(definition, "__qualname__", None) or getattr(definition, "__name__", "")


def is_importable(module: str) -> bool:
    return module != "__main__" and getattr(sys.modules.get(module), "__spec__", None) is not None


def public_names(module: ModuleType) -> set[str]:
    """Without those of modules, since a package gains them as they are imported."""
    values = vars(module).items()
    return {k for k, value in values if not (k.startswith("__") or isinstance(value, ModuleType))}


def function_attributes(function: Any) -> dict[str, Any]:
    return {k: v for k, v in getattr(function, "__dict__", {}).items() if not k.startswith("__")}


def class_parts(cls: type) -> Iterator[tuple[str, object]]:
    """What somebody wrote of a class, rather than Python or `dataclass`."""
    yield "bases", cls.__bases__
    if is_own(type(cls).__module__):
        yield "metaclass", type(cls)
    for name, member in _attributes(cls).items():
        if isinstance(member, property):
            yield name, (member.fget, member.fset)
        elif isinstance(member, functools.cached_property):
            yield name, member.func
        elif _is_written(name, function := getattr(member, "__func__", member)):
            yield name, function
    if dataclasses.is_dataclass(cls):
        fields = dataclasses.fields(cls)
        factories = {each.name: each.default_factory for each in fields}
        yield "fields", {name: each if callable(each) else None for name, each in factories.items()}
        if "__slots__" in vars(cls):  # which take the place of the defaults
            yield (
                "defaults",
                [... if f.default is dataclasses.MISSING else f.default for f in fields],
            )
        options = cls.__dataclass_params__  # type: ignore[attr-defined]
        if options.order or not options.eq:
            yield "comparisons", (options.eq, options.order)


def _attributes(cls: type) -> dict[str, Any]:
    """`vars`, less the wrapper that torch puts on `step` with a class's first optimizer."""
    held = dict(vars(cls))
    if getattr(held.get("step"), "hooked", None) is True:
        held["step"] = held["step"].__wrapped__
        if any(held["step"] is _attributes(base).get("step") for base in cls.__mro__[1:]):
            del held["step"]
    return held


def _is_written(name: str, member: object) -> bool:
    if name.startswith("__") and isinstance(member, FunctionType):
        code = getattr(inspect.unwrap(member), "__code__", member.__code__)
        standard = code.co_filename.startswith(str(Path(os.__file__).parent))
        return not (standard or code.co_qualname.startswith("__create_fn__"))
    builtin = type(member).__module__ in ("builtins", "collections", "_collections")
    return not (name.startswith(("__", "_abc_")) or (builtin and inspect.isdatadescriptor(member)))


def extra_attributes(value: Any) -> dict[str, Any]:
    """The state that an object has besides its items or the fields that it is compared by."""
    if isinstance(value, Path | enum.Enum | np.ma.MaskedArray | np.memmap | MethodType):
        return {}
    if is_torch_mode(value) or type(value) in (list, tuple, dict):
        return {}
    held = dict(getattr(value, "__dict__", {}))
    for name in copyreg._slotnames(type(value)):  # type: ignore[attr-defined]
        held[name] = getattr(value, name, None)
    if dataclasses.is_dataclass(value):
        for each in dataclasses.fields(value):
            if each.compare or isinstance(held.get(each.name), str | Path | None):  # or a label
                held.pop(each.name, None)
        if value.__dataclass_params__.frozen:  # type: ignore[union-attr]
            derived = functools.cached_property
            held = {
                k: v for k, v in held.items() if type(getattr(type(value), k, 0)) is not derived
            }
    return {name: each for name, each in held.items() if not name[:2] == name[-2:] == "__"}


def is_function(value: object) -> bool:
    """Whether it is a function, or a decorator's wrapper of one, and bound to no object."""
    if not callable(value) or isinstance(value, MethodType | functools.partial):
        return False
    return hasattr(value, "__wrapped__") or (
        inspect.isroutine(value) and hasattr(value, "__name__") and not is_bound_builtin(value)
    )


def is_bound_builtin(value: Any) -> bool:
    """Whether this is a method like ``matrix.dot``, and not a function like ``random.random``."""
    owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
    if owner is None or isinstance(owner, ModuleType):
        return False
    homes = (getattr(value, "__module__", None), type(owner).__module__)
    return not any(look_up(home, value.__name__) is value for home in homes if home)


def is_torch_mode(value: object) -> bool:
    """Whether it is what ``@torch.no_grad()`` and its like hold."""
    return type(value).__module__ in ("torch.autograd.grad_mode", "torch.amp.autocast_mode")
