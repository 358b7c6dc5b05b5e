"""The race on `Problem`s: each method at each step size, then its best run against the clock."""

from collections.abc import Callable, Container, Mapping, Sequence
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
    in_this_process: Container[str],
    **limits: Any,
) -> Comparison:
    """`sweep` makes the runs of all entrants but those named `in_this_process`."""
    import pandas as pd  # slow to load, and not needed to solve a game
    from tqdm import tqdm

    def run_all(function: Callable[..., Any], calls: dict[Any, Any], **how: Any) -> dict[Any, Any]:
        sent = {key: call for key, call in calls.items() if key[1] not in in_this_process}
        done = sweep(function, sent, **how) if sweep and sent else {}
        return {
            key: done[key] if key in done else function(**calls[key])
            for key in tqdm(calls, delay=5, leave=False)
        }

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
        for (problem, name), rows in run_all(_trial.trials, calls).items()
        for size, row in zip(tried[problem, name], rows, strict=True)
    )

    winners = runs[runs["solved"]].groupby(["problem", "method"])["evaluations"].idxmin()
    calls = {
        key: {"source": problems[key[0]], "method": tried[key][runs["step_size"][row]]} | limits
        for key, row in winners.items()
    }
    seconds = run_all(_trial.seconds, calls, timed=True)
    runs["seconds"] = pd.Series({row: seconds[key] for key, row in winners.items()}, dtype=float)
    return Comparison(runs, tuple(solvable))


def _settings(entrant: Entrant, sizes: Sequence[float], unit: float) -> dict[float, Method]:
    """The methods to try by step size; 0 stands for "not tuned"."""
    settings = {s: entrant(s * unit) for s in sizes} if callable(entrant) else {0.0: entrant}
    for method in settings.values():
        require_method(method)
    return settings
