"""The cache key of a call: its function, its exact arguments, and all that these reach."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.repro.store import conditions, storage
from common.repro.store.dependencies import installed_version
from common.repro.store.descriptions import Describer, digest
from common.repro.store.surroundings import Roots, Survey


@dataclass(frozen=True)
class Fingerprint:
    key: str
    call: str  # the function's name and the arguments alone, whatever the files' code is
    modified: float  # when the newest source file behind the key was saved
    code: dict[str, str]  # the version of each module behind the key
    files: dict[Path, str | None]  # the hash of each path among the arguments
    state: dict[str, str]  # the values and settings that no file gives
    conditions: conditions.Conditions
    roots: Roots


class Call:
    """A call, described. A timed one never shares its result with one that ran beside others."""

    def __init__(
        self,
        function: Callable[..., object],
        arguments: Mapping[str, object],
        timed: bool,
        survey: Survey,
    ) -> None:
        describer = Describer()
        self._description = [
            storage.FORMAT,
            timed,
            describer.describe(function, "the function"),
            {name: describer.describe(v, f"argument {name}") for name, v in arguments.items()},
        ]
        self._files, self._survey = describer.uses.files, survey
        self._roots: Roots = survey.add(describer.uses)

    def fingerprint(self) -> Fingerprint:
        around = self._survey.found[self._roots]
        settings = conditions.current(around.variables)
        code = [around.code, [installed_version("numpy"), installed_version("torch")]]
        state = {".".join(address): value for address, value in around.values.items()}
        state |= {name: repr(value) for name, value in settings.items() if value is not None}
        # Without any state the key is that of the first releases, so their entries are found.
        key = _hash([*self._description, *code, *([state] if state else [])])
        return Fingerprint(
            key,
            _hash(self._description),
            around.modified,
            around.code,
            self._files,
            state,
            settings,
            self._roots,
        )


def fingerprint(
    function: Callable[..., object], arguments: Mapping[str, object], *, timed: bool = False
) -> Fingerprint:
    """Identify one call, with the values that this process holds."""
    return Call(function, arguments, timed, Survey(function)).fingerprint()


def _hash(description: Any) -> str:
    return digest(json.dumps(description, sort_keys=True).encode())[:32]
