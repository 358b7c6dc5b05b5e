"""The race on `Problem`s: each method at each step size, then its best run against the clock."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from common.comparison import _trial
from common.comparison._result import Comparison
from common.comparison._rivals import Entrant
from common.methods._method import Method, require_method


def race(
    entrants: Mapping[str, Entrant],
    problems: Mapping[str, _trial.Source],
    sizes: Sequence[float],
    sweep: Callable[..., dict[Any, Any]] | None,
    **limits: Any,
) -> Comparison:
    import pandas as pd  # slow to load, and not needed to solve a game
    from tqdm import tqdm

    def in_turn(function: Callable[..., Any], calls: dict[Any, Any], **_: Any) -> dict[Any, Any]:
        return {key: function(**calls[key]) for key in tqdm(calls, delay=5, leave=False)}

    sweep = sweep or in_turn
    tried: dict[tuple[str, str], dict[float, Method]] = {}
    calls, solvable = {}, []
    for problem, source in problems.items():
        built = _trial.build(source)
        solvable += [problem] if built.solutions else []
        # Rounded, so that the cache's keys do not hang on the last bits of a matrix product.
        unit = float(f"{1 / _trial.scales(built)[1]:.3g}")
        for name, entrant in entrants.items():
            settings = tried[problem, name] = _settings(entrant, sizes, unit)
            calls[problem, name] = {"source": source, "methods": [*settings.values()]} | limits
    runs = pd.DataFrame(
        {"problem": problem, "method": name, "step_size": size} | row
        for (problem, name), rows in sweep(_trial.trials, calls).items()
        for size, row in zip(tried[problem, name], rows, strict=True)
    )

    winners = runs[runs["solved"]].groupby(["problem", "method"])["evaluations"].idxmin()
    calls = {
        row: {"source": problems[key[0]], "method": tried[key][runs["step_size"][row]]} | limits
        for key, row in winners.items()
    }
    runs["seconds"] = pd.Series(sweep(_trial.seconds, calls, timed=True), dtype=float)
    return Comparison(runs, tuple(solvable))


def _settings(entrant: Entrant, sizes: Sequence[float], unit: float) -> dict[float, Method]:
    """The methods to try by step size; 0 stands for "not tuned"."""
    settings = {s: entrant(s * unit) for s in sizes} if callable(entrant) else {0.0: entrant}
    for method in settings.values():
        require_method(method)
    return settings
