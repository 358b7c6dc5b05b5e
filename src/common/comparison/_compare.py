"""The head-to-head."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from typing import Any, overload

from common import _checks
from common.comparison import _to_budget, _to_tolerance
from common.comparison._problems import paper_problems
from common.comparison._race import Race
from common.comparison._result import Comparison
from common.comparison._rivals import IN_TRAINING, RIVALS, Entrant
from common.comparison._training import Training
from common.comparison._trial import Source
from common.repro.errors import SettingError

# Off the round numbers, at which some methods solve a toy game in one lucky step.
_STEP_SIZES = (0.06, 0.12, 0.23, 0.45, 0.9, 1.8, 3.6, 15, 150, 15_000)
_MULTIPLES = (0.1, 0.3, 1, 3, 10)

Entrants = Mapping[str, Entrant] | None


@overload
def compare(methods: Entrants, problems: Mapping[str, Training], **rules: Any) -> Race: ...
@overload
def compare(
    methods: Entrants = None, problems: Mapping[str, Source] | None = None, **rules: Any
) -> Comparison: ...
@overload
def compare(*, problems: Mapping[str, Training], **rules: Any) -> Race: ...
def compare(  # type: ignore[misc]
    methods: Entrants = None,
    problems: Mapping[str, Any] | None = None,
    *,
    rivals: bool | Sequence[str] = True,
    step_sizes: Sequence[float] | None = None,
    max_evaluations: int | None = None,
    tol: float = 1e-6,
    seeds: int = 5,
    tuning_seeds: int = 2,
    sweep: _to_budget.Sweep | None = None,
    force: bool = False,
) -> Comparison | Race:
    """Run every method on every problem, with the same tuning.

    On a `Problem`, which has no noise, methods are compared by their cost to reach a tolerance, and
    the result is a `Comparison`. On a `Training` they are compared by their score at the end of a
    budget, and the result is a `Race`. Its runs are cached, use all cores, and resume.

    Args:
        methods: Your methods by name. A class, or any function of the step size, is tuned; a method
            object runs as it is. If the former leaves `adaptive` open, it gets a `Training`'s.
        problems: `Problem`s or `Training`s by name; by default `paper_problems()`.
        rivals: Whether the library's methods take part, or the names of those that do.
        step_sizes: For a `Problem`, in units of 1 / L, where L is the norm of the game's Jacobian
            at the start; by default ten from 0.06 to 15,000. For a `Training`, multiples of its
            `lr`; by default 0.1, 0.3, 1, 3 and 10.
        max_evaluations: The budget of each run; by default 2,000, or the `Training`'s own.
        tol: The share of the starting gradient that a run on a `Problem` must get down to.
        seeds: How many runs are reported of each method on a `Training`.
        tuning_seeds: How many other runs choose its step size.
        sweep: In a notebook, its `sweep`. That also caches the runs on `Problem`s, each of which
            must then be given as a function that returns it. Without it, those are cached only for
            the rivals, and only if `problems` and `rivals` are left as they are.
        force: Compute every run again, even if it is cached or recorded. With `sweep`, set that in
            the notebook's options instead.

    >>> from common import games, methods
    >>> from common.comparison import Problem
    >>> problems = {"xy": Problem(games.Bilinear(1.0), 1, 1)}
    >>> compare({"mine": methods.AlexGDA}, problems, rivals=["SimGDA"]).best()["solved"].tolist()
    [False, True]
    """
    for name, value in (("methods", methods), ("problems", problems)):
        if not isinstance(value, Mapping | None):
            raise TypeError(f"{name} must be a dict keyed by name, got {value!r}")
    if force and sweep:
        raise ValueError('with sweep=nb.sweep, set options = {"force": True} in the first cell')
    whole_race = problems is None and rivals is True
    problems = paper_problems() if problems is None else problems
    trained = {name: each for name, each in problems.items() if isinstance(each, Training)}
    if 0 < len(trained) < len(problems):
        raise TypeError(
            f"of the problems only {[*trained]} are Trainings. Those are judged by a score and a "
            "Problem by its cost to a tolerance, so give each kind a call of its own"
        )
    entrants = _chosen_rivals(rivals, IN_TRAINING if trained else RIVALS)
    if taken := [name for name in methods or {} if name in entrants]:
        raise ValueError(f"methods has the names of the rivals {taken}; choose others")
    entrants |= methods or {}
    if step_sizes is None:
        step_sizes = _MULTIPLES if trained else _STEP_SIZES
    sizes = sorted(_checks.number("step_sizes", size, _checks.POSITIVE) for size in step_sizes)
    if not (entrants and problems and sizes):
        raise ValueError("methods, problems and step_sizes each need an entry")

    from common.repro.scripts import sweeping

    if not trained:
        budget = _checks.count(
            "max_evaluations", 2000 if max_evaluations is None else max_evaluations
        )
        tol = _checks.number("tol", tol, _checks.WEIGHT)
        # Unasked, only the library's own runs are cached: a user's need not be fit to be stored.
        own = () if sweep else methods or ()
        with ExitStack() as stack:
            if whole_race and not sweep:
                with suppress(SettingError):  # it can do without a folder to write to
                    sweep = stack.enter_context(sweeping(force))
            return _to_tolerance.race(entrants, problems, sizes, sweep, own, budget=budget, tol=tol)

    counts = _checks.count("seeds", seeds), _checks.count("tuning_seeds", tuning_seeds)
    if max_evaluations is not None:
        trained = {k: replace(p, max_evaluations=max_evaluations) for k, p in trained.items()}
    with nullcontext(sweep) if sweep else sweeping(force) as run_all:
        return _to_budget.race(entrants, trained, sizes, *counts, run_all)


def _chosen_rivals(rivals: bool | Sequence[str], usual: dict[str, Entrant]) -> dict[str, Entrant]:
    if isinstance(rivals, bool):
        return dict(usual) if rivals else {}
    names, known = [rivals] if isinstance(rivals, str) else rivals, RIVALS | usual
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"rivals has unknown names {unknown}; choose from {list(usual | known)}")
    return {name: known[name] for name in names}
