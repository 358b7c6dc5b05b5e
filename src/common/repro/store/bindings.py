"""The values that modules hold right now, where their source does not already say so.

A cell may have assigned one, or the module may have computed it while it was imported.
"""

import dataclasses
import functools
import json
import pickle
import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from common.repro.store import loaded
from common.repro.store.descriptions import Describer, digest
from common.repro.store.objects import (
    Address,
    class_attributes,
    field_factories,
    function_attributes,
    functions_in,
    home_of,
    look_up,
    members,
)
from common.repro.store.sources import Source
from common.repro.store.uses import Uses

_MISSING = object()
_ACCESSORS = ("__func__", "fget", "func")  # the source has no such step before a method's defaults


@dataclass(frozen=True)
class Binding:
    digest: str  # empty if the value is what the source says
    uses: Uses
    outdated: bool = False  # a function whose code is not the source's
    defines: bool = False  # a function or class that was written under this name


def read(address: Address) -> Binding:
    module, names = address[0], address[1:]
    value, source = value_at(address), loaded.source(module) or Source("")
    place = look_up((module, "__file__")), look_up((module, "__package__"))
    describer = Describer(_import_folder(*place))
    uses = describer.uses
    if value is _MISSING:
        return Binding("", uses)

    # Where the source has alternatives, as under `if` and `else`, the one that was taken counts.
    imports = source.exports.get(names[0], []) if len(names) == 1 else []
    for origin, taken in imports:
        if look_up((origin, *taken), _MISSING) is value:
            if not isinstance(value, ModuleType) and loaded.source(origin):
                uses.values.add((origin, *taken))
            if (origin, *taken) != address:
                return Binding(origin if len(set(imports)) > 1 else "", uses)

    own_name = (module, ".".join(names))
    if isinstance(value, type) and home_of(value) == own_name:
        describer.describe([type(value), value.__bases__])
        describer.describe(field_factories(value) if dataclasses.is_dataclass(value) else None)
        uses.values |= {(*address, name) for name, _ in members(value)}
        return Binding("", uses, defines=True)

    functions = functions_in(value)
    if functions and all(_written_at(function, *own_name) for function in functions.values()):
        for holder, function in functions.items():
            uses.follow(function)
            parts = ["__defaults__", "__kwdefaults__", *function_attributes(function)]
            uses.values |= {(*address, *holder, part) for part in parts if _has(function, part)}
        lines, line = source.lines.get(own_name[1], []), function.__code__.co_firstlineno
        choice = str(sum(other < line for other in lines)) if len(lines) > len(functions) else ""
        outdated = any(map(loaded.runs_other_code, functions.values()))
        return Binding(choice, uses, outdated, defines=True)

    return _data(address, value, describer, source)


def _data(address: Address, value: Any, describer: Describer, source: Source) -> Binding:
    uses, names = describer.uses, address[1:]
    if _is_generator(value):
        warnings.warn(
            f"runs draw from {'.'.join(address)}, so their numbers depend on their order and on "
            "what is cached. Make a generator in each run, from its seed.",
            stacklevel=2,
        )
    if isinstance(value, ModuleType):
        return Binding(digest(value.__name__.encode()), uses)
    decorated = callable(value) and home_of(value) == (address[0], ".".join(names))
    spelled = decorated and (isinstance(value, FunctionType) or hasattr(value, "__wrapped__"))
    try:
        description = describer.spell_out(value) if spelled else describer.describe(value)
    except Exception as error:  # it may be anything, such as a closed file or a very deep tree
        warnings.warn(
            f"the cache cannot see changes to {'.'.join(address)}: {error!r}", stacklevel=2
        )
        description = None
    written = source.literals.get(tuple(n for n in names if n not in _ACCESSORS), _MISSING)
    if written is not _MISSING and describer.describe(written) == description:
        return Binding("", uses)
    return Binding(digest(json.dumps(description).encode()), uses, defines=decorated)


def is_constant(address: Address) -> bool:
    """Whether the source gives it one number or string, so that any other value was assigned."""
    source = loaded.source(address[0]) or Source("")
    written = source.literals.get(address[1:])
    return isinstance(written, int | float | str) and source.defined[address[-1]] == 1


def value_at(address: Address) -> Any:
    """The value as its owner holds it, so a `staticmethod` and not its function."""
    found = sys.modules.get(address[0], _MISSING)
    for name in address[1:]:
        held = class_attributes(found) if isinstance(found, type) else {}
        found = held[name] if name in held else getattr(found, name, _MISSING)
    return found


@contextmanager
def assigned(pickled: bytes) -> Iterator[None]:
    """Let modules hold a caller's values, a pickled dict by address, for the time being."""
    with ExitStack() as undo:
        for address, value in pickle.loads(pickled).items() if pickled else ():
            __import__(address[0])
            if (owner := value_at(address[:-1])) is _MISSING:
                continue
            name, before = address[-1], value_at(address)
            if before is _MISSING or (isinstance(owner, type) and name not in vars(owner)):
                undo.callback(delattr, owner, name)
            else:
                undo.callback(setattr, owner, name, before)
            setattr(owner, name, value)
        yield


def _has(function: FunctionType, part: str) -> bool:
    return getattr(function, part) is not None


def _written_at(function: Any, module: str, name: str) -> bool:
    return (
        isinstance(function, FunctionType)
        and function.__globals__ is vars(sys.modules[module])
        and function.__code__.co_qualname == name
        and function.__code__.co_filename == function.__globals__.get("__file__")
    )


@functools.cache
def _import_folder(file: str | None, package: str | None) -> Path:
    """The folder from which a module's outermost package is imported."""
    return Path(file).parents[package.count(".") + 1 if package else 0] if file else Path.cwd()


def _is_generator(value: object) -> bool:
    kinds = (random.Random, np.random.Generator, np.random.RandomState)
    return isinstance(value, (*kinds, look_up(("torch", "Generator"), kinds)))
