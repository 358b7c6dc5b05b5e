"""A notebook's parameters: their value in each profile, and the values that they may take."""

import copy
import numbers
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from operator import length_hint
from pathlib import Path
from typing import Any

import yaml

from common.repro.errors import SettingError, unknown
from common.repro.settings.project import notebooks_dir, read_toml

PROFILES = ("smoke", "laptop", "overnight", "gpu", "paper")
# Whose value a profile takes if it has none. What is cut to fit one GPU must never reach `paper`.
_FALLBACKS = {"laptop": "smoke", "overnight": "laptop", "gpu": "overnight", "paper": "overnight"}
_MOST_ITEMS = 1000  # of a list; most items cost a run


def choose_profile(name: str | None, default: str | None = None) -> str:
    """The given profile, or else ``$SADDLEBOOK_PROFILE``, the `default` or laptop."""
    if name is None:
        name = os.environ.get("SADDLEBOOK_PROFILE") or default or "laptop"
    if name not in PROFILES:
        raise unknown("profile", name, PROFILES)
    return name


@dataclass(frozen=True)
class Parameter:
    """One table of a profile file. The types of its values are the types that it accepts.

    `min`, `max`, `above` (exclusive) and `choices` limit a value, or each item of a list, and
    `length` fixes a list's length. With `path`, a value is a file or a folder that must exist, or
    one of `choices`. Our `max` is well above what the papers use: raise it if you do mean more.
    """

    name: str
    values: dict[str, Any]  # by profile
    help: str = ""
    min: float | None = None
    max: float | None = None
    above: float | None = None
    choices: list[Any] | None = None
    length: int | None = None
    path: bool = False

    def parse(self, value: object) -> Any:
        """Check a user's value, which may be text such as ``1e-3``, ``false`` or ``10,20``."""
        examples = list(self.values.values())
        if isinstance(value, str) and isinstance(examples[0], list | dict):
            brackets = "[]" if isinstance(examples[0], list) else "{}"
            text = value if value.lstrip().startswith(brackets[0]) else value.join(brackets)
            try:
                value = yaml.load(text, yaml.BaseLoader)  # splits the text, and guesses no types
            except yaml.YAMLError:
                raise self._error(f"like {examples[0]!r}", value) from None
        value = self._convert(value, examples)
        self.check(value)
        if self.path and value not in (self.choices or [""]):
            path = Path(value).expanduser().absolute()
            if not (value and path.exists()):
                names = f"one of {', '.join(self.choices)} or " if self.choices else ""
                raise self._error(f"{names}a path that exists", value)
            return str(path)
        return value

    def check(self, value: Any) -> None:
        if isinstance(value, list | dict):
            items = list(value.values()) if isinstance(value, dict) else value
            innermost = not any(isinstance(item, list) for item in items)
            if self.length is not None and innermost and len(items) - self.length != 0:
                raise self._error(f"{self.length} values", value)
            for item in items:
                self.check(item)
        elif self.choices is not None and not self.path and value not in self.choices:
            raise unknown(f"value of {self.name}", value, map(str, self.choices))
        elif _number(value) is not None:
            if self.min is not None and value < self.min:
                raise self._error(f"at least {self.min}", value)
            if self.max is not None and value > self.max:
                raise self._error(f"at most {self.max:,}", value)
            if self.above is not None and value <= self.above:
                raise self._error(f"above {self.above}", value)

    def _convert(self, value: Any, examples: list[Any]) -> Any:
        """Give `value` the type of the examples."""
        kinds = {type(example) for example in examples}
        if hasattr(value, "tolist"):  # NumPy's arrays and numbers
            value = value.tolist()
        if list in kinds and (kinds == {list} or isinstance(value, list | tuple | range)):
            items = value if isinstance(value, list | tuple | range) else [value]
            if items[max(_MOST_ITEMS, *map(length_hint, examples)) :]:
                raise SettingError(f"{self.name} must have at most {_MOST_ITEMS} values")
            if not items and [] not in examples:
                raise self._error("a list of at least one value", value)
            known = [item for example in examples if isinstance(example, list) for item in example]
            return [self._convert(item, known or [item]) for item in items]
        if dict in kinds and isinstance(value, Mapping):
            tables = [example for example in examples if isinstance(example, dict)]
            for key in value.keys() - set().union(*tables):
                raise unknown(f"key of {self.name}", key, set().union(*tables))
            for key in set(tables[0]).intersection(*tables) - value.keys():
                raise self._error(f"a table with the key {key!r}", value)
            return {k: self._convert(v, [t[k] for t in tables if k in t]) for k, v in value.items()}
        if bool in kinds and str(value).lower() in ("true", "false"):
            return str(value).lower() == "true"
        number = _number(value)
        if number is not None and (abs(number) <= sys.float_info.max or number in examples):
            if int in kinds and number % 1 == 0:
                return int(number)
            if float in kinds:
                return float(number)
        if str in kinds and isinstance(value, str | os.PathLike):
            return os.fspath(value)
        wanted = {bool: "true or false", float: "a finite number", int: "a whole number"}
        expected = next((text for kind, text in wanted.items() if kind in kinds), None)
        raise self._error(expected or f"like {examples[0]!r}", value)

    def _error(self, expected: str, value: object) -> SettingError:
        return SettingError(f"{self.name} must be {expected}, not {value!r}")


def read_parameters(notebook: str) -> dict[str, Parameter]:
    """The parameters in ``notebooks/profiles/<notebook>.toml``."""
    path, tables = _profile_file(notebook)
    if isinstance(tables.get("needs"), str):
        del tables["needs"]
    try:
        return {name: _parameter(name, table) for name, table in tables.items()}
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None


def read_needs(notebook: str) -> str | None:
    """The name of the function that says what the notebook needs, if its profile file has one."""
    name = _profile_file(notebook)[1].get("needs")
    return name if isinstance(name, str) else None


def _profile_file(notebook: str) -> tuple[Path, dict[str, Any]]:
    path = notebooks_dir() / "profiles" / f"{notebook}.toml"
    try:
        return path, read_toml(path)
    except FileNotFoundError:
        raise SettingError(f"notebook {notebook} has no profile file {path}") from None


def resolve(
    parameters: Mapping[str, Parameter], profile: str, overrides: Mapping[str, object]
) -> dict[str, Any]:
    """The value of each parameter in a profile, after the user's changes."""
    if not isinstance(overrides, Mapping):
        raise SettingError(f"overrides must be a dict of names and values, not {overrides!r}")
    values = {name: copy.deepcopy(each.values[profile]) for name, each in parameters.items()}
    for name, value in overrides.items():
        if name not in parameters:
            raise unknown("parameter", name, parameters)
        values[name] = parameters[name].parse(value)
    return values


def _parameter(name: str, table: object) -> Parameter:
    if not isinstance(table, dict) or PROFILES[0] not in table:
        raise SettingError(f"[{name}] must be a table with a value for {PROFILES[0]}")
    rules = {field.name for field in fields(Parameter)} - {"name", "values"}
    for key in table.keys() - rules - set(PROFILES):
        raise unknown(f"key of [{name}]", key, [*rules, *PROFILES])
    values = {"smoke": table["smoke"]}
    for profile, fallback in _FALLBACKS.items():
        values[profile] = table.get(profile, values[fallback])
    parameter = Parameter(name, values, **{key: table[key] for key in table.keys() & rules})
    examples = [*values.values(), *(parameter.choices or [])]
    for profile, value in values.items():
        with suppress(SettingError):  # text means what it would after --set, so "false" is false
            if (typed := parameter._convert(value, examples)) != value:
                values[profile] = typed
        try:
            parameter.check(values[profile])
        except TypeError:  # from arithmetic with a min, max, above or length
            raise SettingError(f"[{name}] compares text with a number: remove the quotes") from None
    return parameter


def _number(value: object) -> float | None:
    if isinstance(value, str):
        for kind in (int, float):
            try:
                return kind(value.strip("\"'"))
            except ValueError:
                continue
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return value if isinstance(value, int) else float(value)
    return None
