"""Recomputing a sample of the records, to see that the code still gives them.

Another processor rounds differently, and some runs magnify that without bound. So a run that does
not match is computed again, with its arguments nudged and on other kernels, and only the numbers
that this leaves in place must match the record.
"""

import dataclasses
import json
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from common.repro.records.naming import LeftOut, Run
from common.repro.store import checkpoints, conditions, storage
from common.repro.store.fingerprint import fingerprint
from common.repro.store.opening import A_TIME, is_real
from common.repro.store.tasks import Task, isolated

AGREES, DIFFERS = "agrees", "DIFFERS"

_BEGINS_ALIKE = f"{AGREES} in its first steps"
_UNSTEADY = "not checked: rounding decides it"
_TRIES = 3  # runs of a kind that rounding may decide, before the kind is left unchecked
_WHOLE_SECONDS = 30  # a longer run is checked by its first steps
_NUDGES = (-(2**-22), -(2**-21), 2**-22, 2**-21, -(2**-20), 2**-20)  # a few roundings of float32
_RELATIVE, _ABSOLUTE = 2e-3, 1e-9  # two roundings of float16, and what is left of a zero
_STEADY = _RELATIVE / 10  # the nudges are a small sample of what rounding can do
_BY_CHANCE = 0.1  # the share of an array's steady numbers that may differ all the same
_NUMBER = re.compile(r'"(?:[-+.\de]+|[\da-f]{16,}|\'[^"]*\')"|\d+')


class Verifier:
    """Checks one run of each kind. Runs of a kind differ only in numbers and names.

    An experiment whose result has times among its numbers takes them out with an attribute,
    `without_times`, which is a function of the result.
    """

    def __init__(self) -> None:
        self._kinds: dict[str, tuple[str, str]] = {}
        self._unsteady: Counter[str] = Counter()

    @property
    def outcomes(self) -> dict[str, str]:
        """By the name of the record: `AGREES`, `DIFFERS` and how, or why it was not checked."""
        return dict(self._kinds.values())

    def check(self, run: Run, record: Mapping[str, Any]) -> None:
        kind = run.experiment + _NUMBER.sub("", json.dumps(run.described))
        decided = self._kinds.get(kind, ("", ""))[1].startswith((AGREES, DIFFERS))
        if decided or self._unsteady[kind] == _TRIES:
            return
        outcome = _outcome(run, record)
        if outcome.startswith(DIFFERS) and (other := _in_other_precision(run)):
            outcome = _outcome(other, record)
        self._kinds[kind] = run.name, outcome
        self._unsteady[kind] += outcome == _UNSTEADY


def _in_other_precision(run: Run) -> Run | None:
    """The run as other processors take it, if it leaves its precision to the processor."""
    from common.models.devices import fastest_precision  # it loads torch

    other = "float32" if fastest_precision("cpu") == "bfloat16" else "bfloat16"

    def fixed(name: Any, value: Any) -> Any:
        return other if str(name).endswith("precision") and str(value) == "auto" else value

    arguments = _changed(run.arguments, fixed)
    same = fingerprint(run.function, arguments) == fingerprint(run.function, run.arguments)
    return None if same else dataclasses.replace(run, arguments=arguments)


def _outcome(run: Run, record: Mapping[str, Any]) -> str:
    whole, opening = record["seconds"] < _WHOLE_SECONDS, record["opening"]
    if not np.any(opening):  # nothing moved, so any code would agree
        opening = None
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
    parts += [("result", _without_times(run, record["result"]), _result)] if whole else []
    for part, recorded, compute in parts:
        computed = compute(run, run.arguments)
        if compute is _first_steps and np.shape(computed) == recorded.shape:
            recorded = np.where(computed == A_TIME, A_TIME, recorded)  # a record may hold the time
        found, expected = dict(_numbers(computed, part)), dict(_numbers(recorded, part))
        if all(_same(found.get(where), expected[where]) for where in expected):
            continue
        strict = part == "result" or len(recorded) < 1 / _BY_CHANCE
        nudged: list[dict[str, np.ndarray]] = []
        # A ReLU whose input is within rounding of zero switches under some nudges only.
        for result in _nudged_results(run, compute):
            nudged.append(dict(_numbers(result, part)))
            outcome = _steady_outcome(expected, found, nudged, strict)
            if not outcome.startswith(DIFFERS):
                break
        began_alike = part == "result" and opening is not None
        return _BEGINS_ALIKE if began_alike and outcome == _UNSTEADY else outcome
    return AGREES if whole else _BEGINS_ALIKE


def _without_times(run: Run, result: Any) -> Any:
    return getattr(run.function, "without_times", lambda whole: whole)(result)


def _task(run: Run, arguments: Mapping[str, Any], folder: str) -> Task:
    identity = fingerprint(run.function, arguments)
    return Task(run.function, arguments, identity, Path(folder), run.name)


def _result(run: Run, arguments: Mapping[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        task = _task(run, arguments, folder)
        task.compute()
        return _without_times(run, storage.read(task.entry)["result"])


def _first_steps(run: Run, arguments: Mapping[str, Any]) -> Any:
    with (
        tempfile.TemporaryDirectory() as folder,
        isolated(_task(run, arguments, folder).seed or 0, conditions.current()),
        checkpoints.stored_in(Path(folder), lambda: attempt.opening is not None) as attempt,
        suppress(InterruptedError),
    ):
        run.function(**arguments)
    return attempt.opening


def _nudged_results(run: Run, compute: Callable[[Run, Mapping[str, Any]], Any]) -> Iterator[Any]:
    def nudged(nudge: float) -> Any:
        return _changed(run.arguments, lambda _, v: v * (1 + nudge) if is_real(v) else v)

    for count, nudge in enumerate(_NUDGES):
        # Other kernels round differently even where no argument is a real number.
        with conditions.applied(conditions.current() | {"mkldnn.enabled": count != 1}):
            result = compute(run, nudged(nudge))
        yield result


def _changed(value: Any, change: Callable[[Any, Any], Any], name: Any = None) -> Any:
    """A copy of nested arguments, with `change(name, leaf)` in place of each leaf."""
    if type(value) in (list, tuple):
        return type(value)(_changed(item, change, name) for item in value)
    if isinstance(value, dict):
        return {key: _changed(item, change, key) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        given = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        return dataclasses.replace(value, **_changed(given, change))
    return change(name, value)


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
    strict: bool,
) -> str:
    """Compare the numbers that the nudges have left in place. Short parts are judged together.

    If `strict`, and the nudges have moved none, not one may differ.
    """
    if strict and all(_same(each.get(at), found[at], _STEADY) for each in nudged for at in found):
        unequal = (at for at in expected if not _same(found.get(at), expected[at]))
        return f"{DIFFERS} in {next(unequal)}"
    matches: dict[str, list[bool]] = {}
    telling = 0  # counters and zeros match under any code
    for where in [where for where in expected if where in found]:
        steady = _within(found[where], expected[where])
        for each in nudged:
            steady &= _close(found[where], each.get(where), _STEADY)
        group = where if steady.sum() >= 1 / _BY_CHANCE else "its single numbers"
        matches.setdefault(group, []).extend(_close(found[where], expected[where])[steady])
        if found[where].dtype.kind == "f":
            telling += np.sum(abs(np.modf(found[where][steady])[0]) > 0)
    shares = {where: np.mean(m) for where, m in matches.items() if len(m) >= 1 / _BY_CHANCE}
    if min(shares.values(), default=1) < 1 - _BY_CHANCE:
        return f"{DIFFERS} in {min(shares, key=shares.__getitem__)}"
    if telling < 1 / _BY_CHANCE:
        return _UNSTEADY
    return f"{AGREES} where rounding does not decide"


def _same(array: np.ndarray | None, other: np.ndarray, relative: float = _RELATIVE) -> bool:
    if array is None or array.shape != other.shape:
        return False
    return bool(_close(array, other, relative).all())


def _within(array: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Which entries of `array` have a counterpart. A run that ends sooner gives a shorter one."""
    both = np.zeros(array.shape, bool)
    if array.ndim == other.ndim:
        both[tuple(map(slice, other.shape))] = True
    return both


def _close(array: np.ndarray, other: np.ndarray | None, relative: float = _RELATIVE) -> np.ndarray:
    close = np.zeros(array.shape, bool)
    if other is not None and array.ndim == other.ndim:
        both: Any = (*map(slice, np.minimum(array.shape, other.shape).astype(int)), ...)
        if {array.dtype.kind, other.dtype.kind} <= set("fciub"):
            close[both] = np.isclose(array[both], other[both], relative, _ABSOLUTE, equal_nan=True)
        else:
            close[both] = array[both] == other[both]
    return close
