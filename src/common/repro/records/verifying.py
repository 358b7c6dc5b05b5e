"""Recomputing a sample of the records, to see that the code still gives them.

Another processor rounds differently, and some runs magnify that without bound. So a run that does
not match is computed twice more, with its arguments nudged, and only the numbers that the nudges
leave in place must match the record.
"""

import dataclasses
import json
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from common.repro.records.naming import LeftOut, Run
from common.repro.store import checkpoints, storage
from common.repro.store.fingerprint import fingerprint
from common.repro.store.opening import is_real
from common.repro.store.tasks import Task, isolated

AGREES, DIFFERS = "agrees", "DIFFERS"

_WHOLE_SECONDS = 30  # a longer run is checked by its first steps
_NUDGES = (1 - 2**-22, 1 - 2**-21)  # a few roundings of float32
_RELATIVE, _ABSOLUTE = 2e-3, 1e-9  # two roundings of float16, and what is left of a zero
_BY_CHANCE = 0.1  # the share of an array's steady numbers that may differ all the same
_NUMBER = re.compile(r'"(?:[-+.\de]+|[\da-f]{16,}|\'[^"]*\')"|\d+')


class Verifier:
    """Checks one run of each kind. Runs of a kind differ only in numbers and names."""

    def __init__(self) -> None:
        self._kinds: dict[str, tuple[str, str]] = {}

    @property
    def outcomes(self) -> dict[str, str]:
        """By the name of the record: `AGREES`, `DIFFERS` and how, or why it was not checked."""
        return dict(self._kinds.values())

    def check(self, run: Run, record: Mapping[str, Any]) -> None:
        kind = run.experiment + _NUMBER.sub("", json.dumps(run.described))
        if not self._kinds.get(kind, ("", ""))[1].startswith((AGREES, DIFFERS)):
            self._kinds[kind] = run.name, _outcome(run, record)


def _outcome(run: Run, record: Mapping[str, Any]) -> str:
    whole, opening = record["seconds"] < _WHOLE_SECONDS, record["opening"]
    on_cpu = record["made"]["hardware"]["device"] == "cpu"
    asks_for_gpu = run.arguments.get("device", "cpu") != "cpu"
    if on_cpu and asks_for_gpu:  # a GPU draws other random numbers
        run = dataclasses.replace(run, arguments={**run.arguments, "device": "cpu"})
    obstacles = {
        "it measures time": run.timed,
        "it needs weights, which records do not keep": run.left_out,
        "it is long, and has no first steps": not whole and opening is None,
        "it was made on a GPU": not (on_cpu or asks_for_gpu),
    }
    for reason in filter(obstacles.get, obstacles):
        return f"not checked: {reason}"
    parts = [("first steps", opening, _first_steps)] * (opening is not None)
    for part, recorded, compute in parts + [("result", record["result"], _result)] * whole:
        found = dict(_numbers(compute(run, run.arguments), part))
        expected = dict(_numbers(recorded, part))
        if unequal := [where for where in expected if not _same(found.get(where), expected[where])]:
            again = (compute(run, _nudged(run.arguments, factor)) for factor in _NUDGES)
            nudged = [dict(_numbers(result, part)) for result in again]
            if all(_same(each.get(where), found[where]) for each in nudged for where in found):
                return f"{DIFFERS} in {unequal[0]}"
            return _steady_outcome(expected, found, nudged)
    return AGREES if whole else f"{AGREES} in its first steps"


def _task(run: Run, arguments: Mapping[str, Any], folder: str) -> Task:
    identity = fingerprint(run.function, arguments)
    return Task(run.function, arguments, identity, Path(folder), run.name)


def _result(run: Run, arguments: Mapping[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        task = _task(run, arguments, folder)
        task.compute()
        return storage.read(task.entry)["result"]


def _first_steps(run: Run, arguments: Mapping[str, Any]) -> Any:
    with (
        tempfile.TemporaryDirectory() as folder,
        isolated(_task(run, arguments, folder).seed or 0),
        checkpoints.stored_in(Path(folder), lambda: attempt.opening is not None) as attempt,
        suppress(InterruptedError),
    ):
        run.function(**arguments)
    return attempt.opening


def _nudged(value: Any, factor: float) -> Any:
    if is_real(value):
        return value * factor
    if type(value) in (list, tuple):
        return type(value)(_nudged(item, factor) for item in value)
    if isinstance(value, dict):
        return {key: _nudged(item, factor) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        given = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        return dataclasses.replace(value, **_nudged(given, factor))
    return value


def _numbers(value: Any, where: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each part of a result as an array, by its place."""
    if storage.is_tensor(value):
        yield where, value.double().numpy()
    elif isinstance(value, list | tuple) and all(isinstance(v, int | float) for v in value):
        yield where, np.array(value, dtype=float)
    elif isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _numbers(item, f"{where}[{key!r}]")
    elif not isinstance(value, LeftOut):
        yield where, np.asarray(value)


def _steady_outcome(
    expected: Mapping[str, np.ndarray],
    found: Mapping[str, np.ndarray],
    nudged: list[dict[str, np.ndarray]],
) -> str:
    """Compare the numbers that the nudges have left in place. Short parts are judged together."""
    matches: dict[str, list[bool]] = {}
    for where in [where for where in expected if where in found]:
        steady = _within(found[where], expected[where])
        for each in nudged:
            steady &= _close(found[where], each.get(where))
        group = where if steady.sum() >= 1 / _BY_CHANCE else "its single numbers"
        matches.setdefault(group, []).extend(_close(found[where], expected[where])[steady])
    shares = {where: np.mean(m) for where, m in matches.items() if len(m) >= 1 / _BY_CHANCE}
    if not shares:
        return "not checked: rounding decides it"
    worst = min(shares, key=shares.__getitem__)
    if shares[worst] < 1 - _BY_CHANCE:
        return f"{DIFFERS} in {worst}"
    return f"{AGREES} where rounding does not decide"


def _same(array: np.ndarray | None, other: np.ndarray) -> bool:
    return array is not None and array.shape == other.shape and bool(_close(array, other).all())


def _within(array: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Which entries of `array` have a counterpart. A run that ends sooner gives a shorter one."""
    both = np.zeros(array.shape, bool)
    if array.ndim == other.ndim:
        both[tuple(map(slice, other.shape))] = True
    return both


def _close(array: np.ndarray, other: np.ndarray | None) -> np.ndarray:
    close = np.zeros(array.shape, bool)
    if other is not None and array.ndim == other.ndim:
        both: Any = (*map(slice, np.minimum(array.shape, other.shape).astype(int)), ...)
        if {array.dtype.kind, other.dtype.kind} <= set("fciub"):
            close[both] = np.isclose(array[both], other[both], _RELATIVE, _ABSOLUTE, equal_nan=True)
        else:
            close[both] = array[both] == other[both]
    return close
