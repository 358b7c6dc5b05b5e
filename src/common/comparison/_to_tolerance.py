"""The race on `Problem`s: each method at each step size, then its best run against the clock."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from common import _checks
from common.comparison import _rivals, _search, _trial
from common.comparison._problems import Problem, paper_problems
from common.comparison._result import Comparison
from common.methods import Method
from common.repro.scripts import Sweep, sweeping

# Off the round numbers, at which some methods solve a toy game in one lucky step.
_FIRST = (0.06, 0.12, 0.23, 0.45, 0.9, 1.8, 3.6, 15.0, 150.0, 15_000.0)
_LADDER = (0.0009, 0.0019, 0.0037, 0.0075, 0.015, 0.03, *_FIRST, 1.5e6, 1.5e8)

_Entry = tuple[str, Any, int]  # a problem, a method, and one combination of its settings


def race_to_tolerance(
    methods: _rivals.Entrants = None,
    problems: Mapping[str, _trial.Source] | None = None,
    *,
    rivals: bool | Sequence[str] = True,
    step_sizes: Sequence[float] | None = None,
    max_evaluations: int | None = None,
    tol: float = 1e-6,
    sweep: Sweep | None = None,
    force: bool = False,
) -> Comparison:
    """Compare methods by what they spend to solve games that have no noise.

    Args:
        methods: As in `compare`.
        problems: `Problem`s by name; by default `paper_problems()`. If each is given as a function
            that returns it, the runs are cached and use all cores.
        rivals: Whether the library's methods take part, or the names of those that do.
        step_sizes: In units of 1 / L, where L is the norm of the game's Jacobian at the start. By
            default the search starts with ten from 0.06 to 15,000, and widens until the best is
            inside it, at most to 0.0009 and 1.5e8.
        max_evaluations: The budget of each run; by default 2,000.
        tol: The share of the starting gradient that a run must get down to.
        sweep: In one of the notebooks, its `sweep`, so that the race follows its options.
        force: Compute every run again, even if it is cached or recorded.
    """
    import pandas as pd  # slow to load, and not needed to solve a game

    problems = paper_problems() if problems is None else problems
    if not (isinstance(problems, Mapping) and problems):
        raise TypeError(f"problems must be a dict with at least one entry, got {problems!r}")
    entrants = _rivals.entrants(methods, rivals, _rivals.RIVALS)
    grids = {name: _search.as_grid(entrant) for name, entrant in entrants.items()}
    settings = {name: grid.combinations() for name, grid in grids.items()}
    sizes = _FIRST if step_sizes is None else _search.checked_sizes(step_sizes)
    budget = _checks.count("max_evaluations", 2000 if max_evaluations is None else max_evaluations)
    limits = {"budget": budget, "tol": _checks.number("tol", tol, _checks.WEIGHT)}
    units, solvable = {}, []
    for problem, source in problems.items():
        built = _trial.build(source)
        solvable += [problem] if built.solutions else []
        # Rounded, so that the cache's keys do not hang on the last bits of a matrix product.
        units[problem] = float(f"{1 / _trial.scales(built)[1]:.3g}")

    def method(entry: _Entry, size: float) -> Method | Exception:
        problem, name, combination = entry
        return _search.build(grids[name], size * units[problem], settings[name][combination])

    first = {
        (problem, name, combination): (0.0,) if isinstance(entrant, Method) else sizes
        for problem in problems
        for name, entrant in entrants.items()
        for combination in range(len(settings[name]))
    }
    for name in entrants:
        _search.require_one(name, (method(e, s) for e in first if e[1] == name for s in first[e]))
    rows: dict[_Entry, dict[float, Any]] = {entry: {} for entry in first}

    def measure(wanted: Mapping[_Entry, Sequence[float]]) -> dict[_Entry, _search.Merits]:
        made = {e: {size: method(e, size) for size in wanted[e]} for e in wanted}
        fit = {e: {s: m for s, m in made[e].items() if isinstance(m, Method)} for e in wanted}
        calls = {e: {"source": problems[e[0]], "methods": [*fit[e].values()]} | limits for e in fit}
        for entry, found in run_all(_trial.trials, calls).items():
            rows[entry] |= dict(zip(fit[entry], found, strict=True))
            unfit = {s: m for s, m in made[entry].items() if isinstance(m, Exception)}
            rows[entry] |= {size: _trial.failure("refused", each) for size, each in unfit.items()}
        return {
            entry: {size: _merit(row, size, budget) for size, row in rows[entry].items()}
            for entry in wanted
            if entry[0] in solvable and any(r["outcome"] != "refused" for r in rows[entry].values())
        }

    ready_made = any(isinstance(each, Problem) for each in problems.values()) and not sweep
    with nullcontext(_in_turn) if ready_made else sweeping(force, sweep) as run_all:
        merits = _search.search(first, _LADDER if step_sizes is None else (), measure)
        keys = [(entry, size) for entry in rows for size in sorted(rows[entry])]
        runs = pd.DataFrame(
            {"problem": entry[0], "method": entry[1], "step_size": size}
            | {"settings": settings[entry[1]][entry[2]], "reason": ""}
            | rows[entry][size]
            for entry, size in keys
        )
        winners = runs[runs["solved"]].groupby(["problem", "method"], sort=False)["evaluations"]
        best = {row: keys[row] for row in winners.idxmin()}
        calls = {
            row: {"source": problems[entry[0]], "method": method(entry, size)} | limits
            for row, (entry, size) in best.items()
        }
        seconds = run_all(_trial.seconds, calls, timed=True)
    runs["seconds"] = pd.Series(seconds, dtype=float)
    at_edge = [
        row
        for row, (entry, size) in best.items()
        if size in _search.open_ends(merits[entry]) or grids[entry[1]].edges(runs["settings"][row])
    ]
    return Comparison(runs.assign(at_edge=runs.index.isin(at_edge)), tuple(solvable), budget, tol)


def _merit(row: Mapping[str, Any], size: float, budget: int) -> float:
    """Of two runs that neither solve nor diverge, the longer step has the better chance."""
    if row["solved"]:
        return float(row["evaluations"])
    return math.inf if row["outcome"] in ("diverged", "refused") else budget + 1 + 1 / (1 + size)


def _in_turn(function: Callable[..., Any], calls: Mapping[Any, Any], **_: Any) -> dict[Any, Any]:
    """A sweep with no cache, since a game that is already built may hold anything."""
    from tqdm import tqdm

    return {key: function(**calls[key]) for key in tqdm(calls, delay=5, leave=False)}
