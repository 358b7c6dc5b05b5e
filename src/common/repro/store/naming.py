"""What a run is found by: its function and its arguments, alike on every machine."""

import dataclasses
import functools
import inspect
import json
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any

from common.repro.store.descriptions import Describer, digest
from common.repro.store.objects import home_of, is_function
from common.repro.store.sources import in_library, is_own

OF_THE_MACHINE = ("device", "data_dir")  # these arguments and fields are no part of a name

_Choice = tuple[str, str]


@dataclasses.dataclass(frozen=True)
class LeftOut:
    """Stands for networks, which records do not keep. Pass it to a run, which gets the networks."""

    digest: str


class Namer(Describer):
    """Leaves out what a refactoring changes: where a class lives, and fields at their defaults."""

    def __init__(self) -> None:
        super().__init__()
        self.left_out: list[LeftOut] = []

    def describe(self, value: Any, where: str = "") -> Any:
        if isinstance(value, LeftOut):
            self.left_out.append(value)
            return {"left out": value.digest}
        # Bytecode differs between Pythons. A lambda's source would be its whole line.
        if type(value) is CodeType and value.co_name != "<lambda>":
            with suppress(OSError):
                return {"source": inspect.getsource(value)}
        return super().describe(value, where)

    def _content(self, value: Any, where: str) -> Any:
        if type(value) in (list, tuple):
            return [self.describe(item, where) for item in value]
        if not dataclasses.is_dataclass(value):
            return super()._content(value, where)
        given = {}
        for field in dataclasses.fields(value):
            if field.compare and field.name not in OF_THE_MACHINE:
                found = self.describe(getattr(value, field.name, None), where)
                if field.default is dataclasses.MISSING or found != self.describe_any(
                    field.default
                ):
                    given[field.name] = found
        return {"class": self._definition(type(value)), "with": given}

    def _definition(self, value: Any) -> Any:
        found = super()._definition(value)
        module, name = home_of(value)
        package = module.partition(".")[0]
        if found != [module, name] or (is_own(module) and not in_library(module)):
            return found
        is_unique = in_library(module) or package in sys.stdlib_module_names
        return {"name": name if is_unique else f"{package}.{name}"}


def name_hash(description: Any) -> str:
    """Built up from the hashes of the parts, so that networks and their stand-in give the same."""
    match description:
        case {"left out": known}:
            return str(known)
        case dict():
            description = {key: name_hash(part) for key, part in description.items()}
        case list() | tuple():
            description = [name_hash(part) for part in description]
    return digest(json.dumps(description, sort_keys=True).encode())[:16]


def choices(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, str]:
    """All in a call that can pick the code to run, each with the module in which it does so.

    Those are its classes, functions, strings and switches, and the defaults that it may rely on.
    """
    return dict([*_of_value("", function, ""), *_of_values(arguments, home_of(function)[0])])


def _of_values(values: Mapping[Any, Any], module: str, owner: str = "") -> Iterator[_Choice]:
    for name, value in values.items():
        if name not in OF_THE_MACHINE:
            yield from _of_value(f"{owner}{name}", value, module)


def _of_value(name: str, value: Any, module: str) -> Iterator[_Choice]:
    if isinstance(value, str | bool | None):
        yield from [] if value == "auto" else [(f"{name}={value}", module)]  # the machine's choice
    elif isinstance(value, numbers.Number):
        yield f"a number for {name}", module
    elif isinstance(value, type) or is_function(value):
        module, title = home_of(value)
        yield title, module
        for each in inspect.signature(value).parameters.values() if is_own(module) else ():
            if each.default is not each.empty:
                default = json.dumps(Namer().describe_any(each.default))
                yield f"the default {title}({each.name}={default})", module
    elif isinstance(value, functools.partial):
        yield from _of_value(name, [value.func, *value.args], module)
        yield from _of_values(value.keywords, home_of(value.func)[0])
    elif dataclasses.is_dataclass(value) and not isinstance(value, LeftOut):
        module, title = home_of(type(value))
        fields = [field.name for field in dataclasses.fields(value) if field.compare]
        yield from _of_value(name, type(value), module)
        yield from _of_values(
            {each: getattr(value, each, None) for each in fields}, module, f"{title}."
        )
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _of_value(name, item, module)
    elif isinstance(value, Mapping):
        yield from _of_values(value, module)
