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

from common.repro.store.dependencies import is_own

# A module, and the attributes that lead from it to a value.
Address = tuple[str, ...]


def look_up(address: Address, missing: object = None) -> Any:
    found: Any = sys.modules.get(address[0], missing)
    for name in address[1:]:
        found = getattr(found, name, missing)
    return found


def home_of(definition: Any) -> tuple[str, str]:
    module = getattr(definition, "__module__", None) or type(definition).__module__
    return module, getattr(definition, "__qualname__", None) or getattr(definition, "__name__", "")


def is_importable(module: str) -> bool:
    return module != "__main__" and getattr(sys.modules.get(module), "__spec__", None) is not None


def public_names(module: ModuleType) -> set[str]:
    """Without those of modules, since a package gains them as they are imported."""
    values = vars(module).items()
    return {k for k, value in values if not (is_special(k) or isinstance(value, ModuleType))}


def functions_in(member: Any) -> dict[tuple[str, ...], Any]:
    """The functions that a member of a class stands for, by the attributes that hold them."""
    if isinstance(member, staticmethod | classmethod):
        return {("__func__",): member.__func__}
    if isinstance(member, property):
        return {(name,): f for name in ("fget", "fset") if (f := getattr(member, name))}
    if isinstance(member, functools.cached_property):
        return {("func",): member.func}
    return {(): member}


def function_attributes(function: Any) -> dict[str, Any]:
    return {k: v for k, v in getattr(function, "__dict__", {}).items() if not k.startswith("__")}


def class_attributes(cls: type) -> dict[str, Any]:
    """`vars`, less the wrapper that torch puts on `step` with a class's first optimizer."""
    held = dict(vars(cls))
    if getattr(held.get("step"), "hooked", None) is True:
        held["step"] = held["step"].__wrapped__
        if any(held["step"] is class_attributes(base).get("step") for base in cls.__mro__[1:]):
            del held["step"]
    return held


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """Those that somebody wrote, rather than Python or `dataclass`."""
    for name, member in class_attributes(cls).items():
        function = next(iter(functions_in(member).values()), None)
        if isinstance(function, FunctionType) and name.startswith("__"):
            code = getattr(inspect.unwrap(function), "__code__", function.__code__)
            made = code.co_qualname.startswith("__create_fn__") or code.co_filename.startswith(
                os.path.dirname(os.__file__)  # noqa: PTH120
            )
            if not made:
                yield name, member
        elif not (name.startswith(("__", "_abc_")) or _is_slot(member)):
            yield name, member


def field_factories(cls: type) -> dict[str, Any]:
    factories = {each.name: each.default_factory for each in dataclasses.fields(cls)}
    return {name: factory if callable(factory) else None for name, factory in factories.items()}


def class_parts(cls: type) -> Iterator[tuple[str, object]]:
    yield "bases", cls.__bases__
    if is_own(type(cls).__module__):
        yield "metaclass", type(cls)
    for name, member in members(cls):
        if isinstance(member, property):
            yield name, (member.fget, member.fset)
        else:
            yield name, next(iter(functions_in(member).values()))
    if dataclasses.is_dataclass(cls):
        yield "fields", field_factories(cls)
        if "__slots__" in vars(cls):  # which take the place of the defaults
            given = [each.default for each in dataclasses.fields(cls)]
            yield "defaults", [... if each is dataclasses.MISSING else each for each in given]
        options = cls.__dataclass_params__  # type: ignore[attr-defined]
        if options.order or not options.eq:
            yield "comparisons", (options.eq, options.order)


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
            return {
                k: v for k, v in held.items() if type(getattr(type(value), k, 0)) is not derived
            }
    return {name: each for name, each in held.items() if not is_special(name)}


def is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_slot(member: object) -> bool:
    builtin = type(member).__module__ in ("builtins", "collections", "_collections")
    return builtin and inspect.isdatadescriptor(member) and not isinstance(member, property)


def wraps_another(value: object) -> bool:
    return callable(value) and hasattr(value, "__wrapped__")


def is_function(value: object) -> bool:
    if not callable(value) or isinstance(value, MethodType | functools.partial):
        return False
    return wraps_another(value) or (
        inspect.isroutine(value) and hasattr(value, "__name__") and not is_bound_builtin(value)
    )


def is_bound_builtin(value: Any) -> bool:
    """Whether this is a method like ``matrix.dot``, and not a function like ``random.random``."""
    owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
    if owner is None or isinstance(owner, ModuleType):
        return False
    homes = (getattr(value, "__module__", None), type(owner).__module__)
    return not any(look_up((home, value.__name__)) is value for home in homes if home)


def is_torch_mode(value: object) -> bool:
    return type(value).__module__ in ("torch.autograd.grad_mode", "torch.amp.autocast_mode")
