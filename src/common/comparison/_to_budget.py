"""The race on `Training` problems: tune every method alike, then run it on other seeds."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from common.comparison._race import Race
from common.comparison._rivals import Entrant
from common.comparison._training import Training, train_to_budget
from common.games._oracle import pair
from common.games.projections import is_coordinatewise
from common.methods._adaptive import Scaling
from common.methods._method import Method, require_method

Sweep = Callable[..., dict[Any, Any]]

_FIRST_TUNING_SEED = 1_000_000


def race(
    entrants: Mapping[str, Entrant],
    problems: Mapping[str, Training],
    sizes: Sequence[float],
    seeds: int,
    tuning_seeds: int,
    sweep: Sweep,
) -> Race:
    import pandas as pd

    if seeds > _FIRST_TUNING_SEED // 1000 or tuning_seeds > _FIRST_TUNING_SEED // 1000:
        raise ValueError("seeds and tuning_seeds are counts, of at most 1,000")
    settings = {
        (problem, name): _settings(entrant, training, sizes)
        for problem, training in problems.items()
        for name, entrant in entrants.items()
    }

    def run(keys: list[tuple[str, str, float, int]], **changes: Any) -> dict[Any, Any]:
        calls = {
            (problem, name, size, seed): {
                "training": replace(problems[problem], **changes),
                "method": settings[problem, name][size],
                "seed": seed,
                "device": problems[problem].device,
            }
            for problem, name, size, seed in keys
        }
        return sweep(train_to_budget, calls)

    others = range(_FIRST_TUNING_SEED, _FIRST_TUNING_SEED + tuning_seeds)
    tuned = {key: each for key, each in settings.items() if len(each) > 1}
    keys = [(*key, size, seed) for key, each in tuned.items() for size in each for seed in others]
    trials = run(keys, checks=1, keep=None)

    def merit(key: tuple[str, str], size: float) -> tuple[float, float]:
        scores = [_final(trials[*key, size, seed]) for seed in others] if key in tuned else [0]
        return float(np.mean(scores)), abs(math.log(size or 1)) if max(scores) < math.inf else size

    chosen = {key: min(each, key=lambda size: merit(key, size)) for key, each in settings.items()}
    finals = run([(*key, size, seed) for key, size in chosen.items() for seed in range(seeds)])

    names = ["problem", "method", "step_size", "seed"]
    runs, tuning = (
        [dict(zip(names, key, strict=True)) | _row(result) for key, result in each.items()]
        for each in (finals, trials)
    )
    curves = pd.DataFrame(
        (
            (problem, name, seed, int(evaluations), seconds, score)
            for (problem, name, _, seed), result in finals.items()
            for evaluations, seconds, score in result["curve"]
        ),
        columns=["problem", "method", "seed", "evaluations", "seconds", "score"],
    )
    measures = {name: training.measure for name, training in problems.items()}
    table = pd.DataFrame(runs)
    return Race(table, curves, pd.DataFrame(tuning) if tuning else table.iloc[:0], measures)


def _final(result: Mapping[str, Any]) -> float:
    return float(result["curve"][-1, 2]) if result["outcome"] == "finished" else math.inf


def _row(result: Mapping[str, Any]) -> dict[str, Any]:
    evaluations, seconds, _ = result["curve"][-1]
    row = {"score": _final(result), "evaluations": int(evaluations), "seconds": seconds}
    row |= {"outcome": result["outcome"], "reason": result["reason"]}
    return row | {name: value for name, value in result["kept"].items() if name not in row}


def _settings(entrant: Entrant, training: Training, sizes: Sequence[float]) -> dict[float, Method]:
    """The methods to try by multiple of the problem's step size; 0 stands for "not tuned"."""
    if not callable(entrant):
        require_method(entrant)
        return {0.0: entrant}
    asked = inspect.signature(entrant).parameters.get("adaptive")
    open_to_it = asked is not None and (asked.default is None or asked.default is asked.empty)
    given = {"adaptive": _scaling(training)} if open_to_it else {}
    if "adaptive" in getattr(entrant, "keywords", ()):  # a `partial` has made its choice
        given = {}
    settings = {}
    for size in sizes:
        x, y = (size * rate for rate in pair(training.lr))
        settings[size] = entrant(x if x == y else (x, y), **given)
        require_method(settings[size])
    return settings


def _scaling(training: Training) -> Scaling:
    """The problem's own, but for a player whose projection would go wrong with it."""
    each = training.adaptive if isinstance(training.adaptive, tuple) else (training.adaptive,) * 2
    x, y = (
        rule if projection is None or is_coordinatewise(projection) else None
        for rule, projection in zip(each, (training.project_x, training.project_y), strict=True)
    )
    return x if x == y else (x, y)
