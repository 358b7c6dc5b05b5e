"""What modules hold in memory, which a cell can change without touching their files."""

import importlib
import random
import sys
import warnings
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from common.repro.store import opened
from common.repro.store.descriptions import Describer, Mentions, short_hash
from common.repro.store.objects import home_of, is_function, public_names
from common.repro.store.sources import Reference, in_library, is_own

_as_written: dict[tuple[str, bytes], dict[str, Any]] = {}  # library modules that were unpatched


def of_readers_modules(mentions: Mentions) -> dict[str, str]:
    """A hash of each value, by "module:name", that is reached. `mentions` gains their mentions."""
    found: dict[str, str] = {}
    seen: set[Reference] = set()
    while waiting := mentions.references - seen:
        seen |= waiting
        for address in {each for reference in waiting for each in _addresses(reference, mentions)}:
            found[address] = found.get(address) or value_hash(address, mentions)
    return found


def value_hash(address: str, mentions: Mentions | None = None) -> str:
    module, name = address.split(":")
    value, describer = (
        getattr(importlib.import_module(module), name, None),
        Describer(in_module=True),
    )
    describer.mentions = mentions or Mentions()
    generators = (random.Random, np.random.Generator, np.random.RandomState)
    if isinstance(value, generators) or home_of(type(value)) == ("torch._C", "Generator"):
        warnings.warn(
            f"runs draw from {module}.{name}, so their numbers depend on their order and on what "
            "is cached. Make a generator in each run, from its seed.",
            stacklevel=2,
        )
    defined = (isinstance(value, type) or is_function(value)) and home_of(value) == (module, name)
    return short_hash(describer.spell_out(value) if defined else describer.describe(value))


def _addresses(reference: Reference, mentions: Mentions) -> list[str]:
    """The values of a reader's module that a reference stands for: one, or all."""
    name, attributes = reference
    if in_library(name) or not is_own(name):
        return []
    with suppress(Exception):  # if it cannot be imported, the run will say so
        module = importlib.import_module(name)
        if not attributes:
            return [f"{name}:{each}" for each in public_names(module)]
        if hasattr(module, "__path__") and not hasattr(module, attributes[0]):
            importlib.import_module(f"{name}.{attributes[0]}")
        if isinstance(value := getattr(module, attributes[0], None), ModuleType):
            mentions.references.add((value.__name__, attributes[1:]))
        elif not attributes[0].startswith("__"):
            return [f"{name}:{attributes[0]}"]
    return []


def patches(module: str) -> list[str]:
    """The names in a library module that hold other values than its text gives, when run afresh."""
    if not in_library(module) or (text := opened.as_imported(module)) is None:
        return []
    live, fresh = vars(sys.modules[module]), _as_written.get((module, text))
    if fresh is None:
        fresh = {name: live[name] for name in ("__name__", "__file__", "__package__", "__spec__")}
        exec(compile(text, live["__file__"], "exec", dont_inherit=True), fresh)
    outline = _Outline(module).describe
    # What both have imported is one object, whatever state it keeps.
    own = [
        name for name in fresh if not name.startswith("__") and live.get(name) is not fresh[name]
    ]
    found = [name for name in own if outline(live.get(name)) != outline(fresh[name])]
    if not found:  # or else the fresh run may have imported another module's patch
        _as_written[module, text] = fresh
    return found


class _Outline(Describer):
    """Spells out what one module defines, whether it was imported or has been run afresh."""

    def __init__(self, module: str) -> None:
        super().__init__(in_module=True)
        self._module = module

    def describe(self, value: Any, where: str = "") -> Any:
        return value if type(value) is CodeType else super().describe(value, where)

    def _definition(self, value: Any) -> Any:
        here = home_of(value)[0] == self._module
        return self.spell_out(value) if here else super()._definition(value)

    def _globals(self, function: FunctionType) -> dict[str, Any]:
        return {}
