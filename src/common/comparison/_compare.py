"""The head-to-head."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from common import _checks
from common.comparison import _trial
from common.comparison._problems import paper_problems
from common.comparison._result import Comparison
from common.comparison._rivals import RIVALS, Entrant
from common.methods._method import Method, require_method

# Off the round numbers, at which some methods solve a toy game in one lucky step.
_STEP_SIZES = (0.06, 0.12, 0.23, 0.45, 0.9, 1.8, 3.6, 15, 150, 15_000)


def compare(
    methods: Mapping[str, Entrant] | None = None,
    problems: Mapping[str, _trial.Source] | None = None,
    *,
    rivals: bool | Sequence[str] = True,
    step_sizes: Sequence[float] = _STEP_SIZES,
    max_evaluations: int = 2000,
    tol: float = 1e-6,
    sweep: Callable[..., dict[Any, Any]] | None = None,
) -> Comparison:
    """Run every method on every problem at every step size, then time each method's best.

    Args:
        methods: Your methods by name. A class, or any function of the step size, is tuned; a method
            object runs once, as it is.
        problems: Your problems by name; by default `paper_problems()`.
        rivals: Whether the library's methods take part, or the names of those that do.
        step_sizes: In units of 1 / L, where L is the norm of the game's Jacobian at the start.
        max_evaluations: The budget of each run.
        tol: The share of the starting gradient that a run must get down to.
        sweep: A notebook's `sweep`, to cache the runs and use all cores. Each problem must then be
            a function that returns a `Problem`.

    >>> from common import games, methods
    >>> from common.comparison import Problem
    >>> problems = {"xy": Problem(games.Bilinear(1.0), 1, 1)}
    >>> compare({"mine": methods.AlexGDA}, problems, rivals=["SimGDA"]).best()["solved"].tolist()
    [False, True]
    """
    import pandas as pd  # slow to load, and not needed to solve a game
    from tqdm import tqdm

    for name, value in (("methods", methods), ("problems", problems)):
        if not isinstance(value, Mapping | None):
            raise TypeError(f"{name} must be a dict keyed by name, got {value!r}")
    entrants = _chosen_rivals(rivals)
    if taken := [name for name in methods or {} if name in entrants]:
        raise ValueError(f"methods has the names of the rivals {taken}; choose others")
    entrants |= methods or {}
    problems = paper_problems() if problems is None else problems
    sizes = sorted(_checks.number("step_sizes", size, _checks.POSITIVE) for size in step_sizes)
    if not (entrants and problems and sizes):
        raise ValueError("methods, problems and step_sizes each need an entry")
    limits: dict[str, Any] = {
        "budget": _checks.count("max_evaluations", max_evaluations),
        "tol": _checks.number("tol", tol, _checks.WEIGHT),
    }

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


def _chosen_rivals(rivals: bool | Sequence[str]) -> dict[str, Entrant]:
    if isinstance(rivals, bool):
        return dict(RIVALS) if rivals else {}
    names = [rivals] if isinstance(rivals, str) else rivals
    if unknown := [name for name in names if name not in RIVALS]:
        raise ValueError(f"rivals has unknown names {unknown}; choose from {list(RIVALS)}")
    return {name: RIVALS[name] for name in names}


def _settings(entrant: Entrant, sizes: Sequence[float], unit: float) -> dict[float, Method]:
    """The methods to try by step size; 0 stands for "not tuned"."""
    settings = {s: entrant(s * unit) for s in sizes} if callable(entrant) else {0.0: entrant}
    for method in settings.values():
        require_method(method)
    return settings
