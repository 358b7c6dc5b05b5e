"""What a record is found by: the experiment's name and its arguments, on any machine."""

import dataclasses
import inspect
import json
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from types import CodeType
from typing import Any

from common.repro.store.dependencies import in_library, is_own, portable_version
from common.repro.store.descriptions import Describer, digest
from common.repro.store.fingerprint import Call, Fingerprint
from common.repro.store.objects import home_of
from common.repro.store.surroundings import Survey

_OF_THE_MACHINE = ("device", "data_dir")
_LEFT_OUT = ("weights", "model", "models", "reference")


@dataclass(frozen=True)
class LeftOut:
    """Stands for weights, which records do not keep. Pass it to a run, which gets the weights."""

    digest: str


@dataclass(frozen=True)
class Run:
    """A call of an experiment, as records know it."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    timed: bool
    name: str  # "package.function/hash"
    described: dict[str, Any]  # the arguments
    identity: Fingerprint
    code: dict[str, str]  # the version of each module that it reaches, and any unusual settings
    left_out: list[LeftOut]  # among the arguments

    @classmethod
    def of(
        cls, function: Callable[..., Any], arguments: Mapping[str, Any], timed: bool, survey: Survey
    ) -> "Run":
        given = {key: arguments[key] for key in sorted(arguments) if key not in _OF_THE_MACHINE}
        namer = _Namer()
        described = {key: namer.describe(value, f"argument {key}") for key, value in given.items()}
        module, name = home_of(function)
        experiment = ".".join([*module.split(".")[:3][-1:], name.rpartition(".")[2].strip("<>")])
        name = f"{experiment}/{_hash([namer.describe(function), timed, described])}"
        key = Call(function, given, timed, survey).fingerprint()
        code = {module: portable_version(module) for module in sorted(key.code) if is_own(module)}
        code |= {name: repr(value) for name, value in key.conditions.items() if value is not None}
        return cls(function, arguments, timed, name, described, key, code, namer.left_out)

    def patched(self, modules: Collection[str]) -> "Run":
        """The same run where these modules hold values that their files do not give."""
        patches = dict.fromkeys(self.code.keys() & modules, _hash(self.identity.state))
        return dataclasses.replace(self, code=self.code | patches)

    @property
    def experiment(self) -> str:
        return self.name.partition("/")[0]

    @property
    def code_digest(self) -> str:
        return _hash(self.code)


def without_weights(result: Any) -> Any:
    """A result as it is stored in a record."""
    if not isinstance(result, dict):
        return result
    return {
        key: {"left out": _hash(_Namer().describe(value))} if key in _LEFT_OUT else value
        for key, value in result.items()
    }


def with_stand_ins(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    return {k: LeftOut(v["left out"]) if k in _LEFT_OUT else v for k, v in stored.items()}


class _Namer(Describer):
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
        given = {
            field.name: self.describe(getattr(value, field.name, None), where)
            for field in dataclasses.fields(value)
            if field.compare and field.name not in _OF_THE_MACHINE
        }
        for field in dataclasses.fields(value):
            has_default = field.default is not dataclasses.MISSING
            if has_default and given.get(field.name) == self._leniently(field.default):
                del given[field.name]
        return {"class": self._definition(type(value)), "with": given}

    def _definition(self, value: Any) -> Any:
        found = super()._definition(value)
        module, name = home_of(value)
        by_name = found == [module, name] and (in_library(module) or not is_own(module))
        return {"name": name} if by_name else found


def _hash(description: Any) -> str:
    """Built up from the hashes of the parts, so that weights and their stand-in give the same."""
    match description:
        case {"left out": known}:
            return str(known)
        case dict():
            description = {key: _hash(part) for key, part in description.items()}
        case list() | tuple():
            description = [_hash(part) for part in description]
    return digest(json.dumps(description, sort_keys=True).encode())[:16]
