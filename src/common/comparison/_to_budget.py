"""The race on `Training` problems: tune every method alike, then run it on other seeds."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from common import _checks
from common.comparison import _rivals, _search
from common.comparison._failures import reason_of
from common.comparison._race import Race
from common.comparison._run import train_to_budget
from common.comparison._search import Grid, Merits
from common.comparison._training import Training
from common.games._oracle import pair
from common.games.projections import is_coordinatewise
from common.methods import Method
from common.methods._adaptive import Scaling
from common.repro.scripts import Sweep, sweeping

_FIRST = (0.3, 1.0, 3.0)
_LADDER = (0.001, 0.003, 0.01, 0.03, 0.1, *_FIRST, 10.0, 30.0, 100.0, 300.0, 1000.0)
_FIRST_TUNING_SEED = 1_000_000
_MOST_SEEDS = 1000


class _Entry(NamedTuple):
    """A method on a problem, with one combination of its settings."""

    problem: str
    method: Any
    combination: int


_Key = tuple[_Entry, float, int]  # with a step size and a seed


def race_to_budget(
    methods: _rivals.Entrants,
    problems: Mapping[str, Training],
    *,
    rivals: bool | Sequence[str] = True,
    step_sizes: Sequence[float] | None = None,
    max_evaluations: int | None = None,
    seeds: int = 5,
    tuning_seeds: int = 2,
    sweep: Sweep | None = None,
    force: bool = False,
) -> Race:
    """Compare methods by their scores at the end of a budget. Runs are cached, and resume.

    Args:
        methods: As in `compare`. A class or function with an unset parameter `adaptive` gets the
            problem's.
        problems: `Training`s by name.
        rivals: Whether the library's methods take part, or the names of those that do.
        step_sizes: The multiples of a problem's `lr` to try. By default the search starts with 0.3,
            1 and 3, and widens until the best is inside it, at most to 0.001 and 1,000.
        max_evaluations: The budget of each run; by default the problem's own.
        seeds: How many runs are reported of each method.
        tuning_seeds: How many other runs try each of its settings.
        sweep: In one of the notebooks, its `sweep`, so that the race follows its options.
        force: Compute every run again, even if it is cached or recorded.
    """
    import pandas as pd  # slow to load, and not needed to solve a game

    if others := [name for name, each in problems.items() if not isinstance(each, Training)]:
        raise TypeError(
            f"the problems {others} are not Trainings. A Training is judged by a score and a "
            "Problem by its cost to a tolerance, so give each kind a call of its own"
        )
    if (
        max(_checks.count("seeds", seeds), _checks.count("tuning_seeds", tuning_seeds))
        > _MOST_SEEDS
    ):
        raise ValueError(f"seeds and tuning_seeds are counts, of at most {_MOST_SEEDS:,}")
    if max_evaluations is not None:
        problems = {k: replace(p, max_evaluations=max_evaluations) for k, p in problems.items()}
    sizes = _FIRST if step_sizes is None else _search.checked_sizes(step_sizes)
    entrants = {
        (problem, name): entrant
        for problem, training in problems.items()
        for name, entrant in _rivals.entrants(
            methods, rivals, _rivals.in_training(_scaling(training))
        ).items()
    }
    grids = {key: _search.as_grid(entrant) for key, entrant in entrants.items()}
    first = {
        _Entry(*key, index): (0.0,) if isinstance(entrants[key], Method) else sizes
        for key, grid in grids.items()
        for index in range(len(grid.combinations()))
    }
    with sweeping(force, sweep) as run_all:
        runs = _Runs(problems, grids, run_all)
        for name in dict.fromkeys(name for _, name in grids):
            own = (runs.method(e, size) for e in first if e.method == name for size in first[e])
            _search.require_one(name, own)
        tuned = {e: s for e, s in first.items() if len(s) > 1 or e._replace(combination=1) in first}
        tuning = runs.tune(tuned, _LADDER if step_sizes is None else (), tuning_seeds)
        merits = {entry: tuning.get(entry) or dict.fromkeys(first[entry], 0.0) for entry in first}
        chosen = [_best({e: m for e, m in merits.items() if e[:2] == key}) for key in grids]
        finals = runs.run([(*choice, seed) for choice in chosen for seed in range(seeds)])

    def edges(entry: _Entry, size: float, seed: int) -> tuple[str, ...]:
        step = ["step size"] * (size in _search.open_ends(merits[entry]))
        return (*step, *grids[entry[:2]].edges(runs.settings(entry)))

    table = pd.DataFrame(
        runs.row(key, each) | {"edges": edges(*key)} for key, each in finals.items()
    )
    trials = pd.DataFrame(runs.row(key, each) for key, each in runs.trials.items())
    curves = pd.DataFrame(
        (
            (entry.problem, entry.method, seed, int(evaluations), seconds, score)
            for (entry, _, seed), result in finals.items()
            for evaluations, seconds, score in result["curve"]
        ),
        columns=["problem", "method", "seed", "evaluations", "seconds", "score"],
    )
    return Race(table, curves, trials if tuned else table.iloc[:0], problems, (*(methods or ()),))


class _Runs:
    def __init__(
        self, problems: Mapping[str, Training], grids: Mapping[Any, Grid], sweep: Sweep
    ) -> None:
        self._problems, self._grids, self._sweep = problems, grids, sweep
        self.trials: dict[_Key, Any] = {}

    def settings(self, entry: _Entry) -> _search.Settings:
        return self._grids[entry[:2]].combinations()[entry.combination]

    def method(self, entry: _Entry, size: float) -> Method | Exception:
        training, grid = self._problems[entry.problem], self._grids[entry[:2]]
        scaling = {"adaptive": _scaling(training)} if _leaves_adaptive_open(grid.make) else {}
        x, y = (size * rate for rate in pair(training.lr))
        return _search.build(grid, x if x == y else (x, y), scaling | self.settings(entry))

    def run(self, keys: Sequence[_Key], **changes: Any) -> dict[_Key, Any]:
        calls, unbuilt = {}, {}
        for key in keys:
            entry, size, seed = key
            training, method = self._problems[entry.problem], self.method(entry, size)
            if isinstance(method, Exception):
                refusal = {"outcome": "refused", "reason": reason_of(method), "kept": {}}
                unbuilt[key] = refusal | {"curve": np.array([[0, 0, math.nan]])}
            else:
                calls[key] = {"training": replace(training, **changes), "method": method}
                calls[key] |= {"seed": seed, "device": training.device}
        results = self._sweep(train_to_budget, calls) | unbuilt
        return {key: results[key] for key in keys}

    def tune(
        self, first: Mapping[_Entry, Sequence[float]], ladder: Sequence[float], count: int
    ) -> dict[_Entry, Merits]:
        seeds = range(_FIRST_TUNING_SEED, _FIRST_TUNING_SEED + count)

        def merit(entry: _Entry, size: float) -> float:
            scores = [self._score(entry, self.trials[entry, size, seed]) for seed in seeds]
            return math.inf if math.inf in scores else float(np.mean(scores))

        def measure(wanted: Mapping[_Entry, Sequence[float]]) -> dict[_Entry, Merits]:
            keys = [(e, size, seed) for e in wanted for size in wanted[e] for seed in seeds]
            self.trials |= self.run(keys, checks=1, keep=None)
            playing = {key[0] for key, run in self.trials.items() if run["outcome"] != "refused"}
            return {e: {s: merit(e, s) for s in wanted[e]} for e in wanted if e in playing}

        found = _search.search(first, ladder, measure)
        return {entry: found[entry] or {min(first[entry]): math.inf} for entry in first}

    def row(self, key: _Key, result: Mapping[str, Any]) -> dict[str, Any]:
        (entry, size, seed), (evaluations, seconds, _) = key, result["curve"][-1]
        row = {"problem": entry.problem, "method": entry.method, "step_size": size}
        row |= {"settings": self.settings(entry), "seed": seed, "score": self._score(entry, result)}
        row |= {"evaluations": int(evaluations), "seconds": seconds}
        row |= {"outcome": result["outcome"], "reason": result["reason"]}
        return row | {name: value for name, value in result["kept"].items() if name not in row}

    def _score(self, entry: _Entry, result: Mapping[str, Any]) -> float:
        if result["outcome"] != "finished":
            return math.inf
        evaluations, _, scores = result["curve"].T
        judged = np.searchsorted(evaluations, self._problems[entry.problem].judged_at())
        return float(scores.take(judged, mode="clip").mean())


def _best(merits: Mapping[_Entry, Merits]) -> tuple[_Entry, float]:
    """The best choice. A tie goes to the multiple nearest 1 or, if all failed, to the least."""

    def order(choice: tuple[_Entry, float]) -> tuple[float, float]:
        merit, size = merits[choice[0]][choice[1]], choice[1]
        return merit, abs(math.log(size or 1)) if merit < math.inf else size

    return min(((entry, size) for entry in merits for size in merits[entry]), key=order)


def _leaves_adaptive_open(make: Any) -> bool:
    asked = inspect.signature(make).parameters.get("adaptive")
    chosen = "adaptive" in getattr(make, "keywords", ())  # by a `partial`, even if it is None
    return asked is not None and not chosen and (asked.default in (None, asked.empty))


def _scaling(training: Training) -> Scaling:
    """The problem's scaling, or None for a player whose constraint is not a box."""
    each = training.adaptive if isinstance(training.adaptive, tuple) else (training.adaptive,) * 2
    x, y = (
        rule if projection is None or is_coordinatewise(projection) else None
        for rule, projection in zip(each, (training.project_x, training.project_y), strict=True)
    )
    return x if x == y else (x, y)
