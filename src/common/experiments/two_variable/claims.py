"""The claims of Figure 1 and Appendix D.2, about six functions of two variables.

A run is what `experiments.two_variable.path` returns, and `runs[function][method]` is one.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from common.experiments.judging.claims import Claims, Outcome, Rule
from common.experiments.judging.evidence import agreed, all_of
from common.experiments.two_variable import SETTINGS, Fate
from common.experiments.two_variable.settings import (
    BASELINES,
    LONGEST_RUN,
    MIXED,
    START,
)
from common.experiments.two_variable.summaries import (
    KINDS,
    Run,
    Runs,
    distances,
    is_optimal,
    steps_to_star,
)
from common.repro import Verdict

Fates = Mapping[str, np.ndarray]

_TOLERANCES = (1e-3, 1e-5, 1e-7)  # around the 1e-5 that the paper uses on bilinear games
_DRIFTS = (0.01, 0.03, 0.1)
_SHARE = 0.05

claims = Claims()


def _scoped(verdict: Verdict, measured: str, start: Any, steps: int) -> Outcome:
    """A shorter run than the authors', or one from another start, decides nothing."""
    scale = f"from ({start[0]:g}, {start[1]:g}), up to {steps:,} steps"
    if tuple(start) != START or steps < LONGEST_RUN:
        return Outcome(Verdict.NOT_RUN, measured, f"{scale}; needs {LONGEST_RUN} from (3, 3)")
    return Outcome(verdict, measured, scale)


def _figure(id: str, function: str) -> Callable[[Rule], Rule]:
    return claims.add(
        id,
        source=f"Appendix D.2, Figure {SETTINGS[function].figure}",
        statement=f"GDA-AM outperforms all baselines on f = {SETTINGS[function].formula}",
        function=function,
    )


@_figure("gdaam-fig9", "bump")
@_figure("gdaam-fig10", "ridge")
@_figure("gdaam-fig11", "quadratic")
@_figure("gdaam-fig12", "cubic")
@_figure("gdaam-fig13", "two_cubes")
@_figure("gdaam-fig14", "quartic")
def outperforms(runs: Runs, function: str, start: Any, steps: int) -> Outcome:
    """Both forms of GDA-AM settle at the point that the authors mark, in fewer steps than every
    baseline. Tolerances of 1e-3, 1e-5 and 1e-7 must agree. If that point is not shown to be a
    local minimax, reaching it first may as well count as losing, and the claim stays open.
    """
    paths = runs[function]
    rivals = [name for name in paths if name not in MIXED]

    def ahead(tolerance: float) -> Verdict:
        cost = {name: steps_to_star(run, function, tolerance) for name, run in paths.items()}
        return Verdict.of(max(cost[name] for name in MIXED) < min(cost[name] for name in rivals))

    cost = {name: steps_to_star(run, function) for name, run in paths.items()}
    best = min(rivals, key=cost.__getitem__)
    counts = [f"{name} {cost[name]:g}".replace("inf", "never") for name in MIXED]
    counts.append(f"{best} {cost[best]:g}" if cost[best] < np.inf else "no baseline arrives")
    measured = f"steps to within 1e-5: {', '.join(counts)}"
    verdict = agreed(map(ahead, _TOLERANCES))
    if limit := next((paths[n] for n in MIXED if cost[n] < np.inf and paths[n]["kind"]), None):
        measured += f"; the limit is {KINDS[limit['kind']]}"
        if verdict is Verdict.HOLDS and not is_optimal(limit):
            verdict = Verdict.INCONCLUSIVE
            measured += ", so GDA-AM wins only if the goal is any stationary point"
    return _scoped(verdict, measured, start, steps)


@claims.add(
    "gdaam-some-functions",
    source="Section 1",
    statement="For some functions GDA-AM reaches the optimal point where first-order methods "
    "diverge or cycle",
)
def optimal_for_some(runs: Runs, start: Any, steps: int) -> Outcome:
    """On at least two of the paper's six functions, both forms of GDA-AM reach a local minimax
    while every baseline diverges or cycles. It fails only if there are not even two on which
    GDA-AM reaches one and no baseline does.
    """
    reached = [f for f, paths in runs.items() if all(is_optimal(paths[name]) for name in MIXED)]
    alone = [f for f in reached if not any(is_optimal(runs[f][name]) for name in BASELINES)]

    def lost(run: Run, function: str) -> bool:
        return _growth(run, function) > 1e6 or _cycles(run, function, min(_DRIFTS))

    count = sum(all(lost(runs[f][name], f) for name in BASELINES) for f in alone)
    measured = (
        f"a local minimax on {len(reached)} of {len(runs)} functions; on {len(alone)} of those no "
        f"baseline reaches one, and on {count} each is seen to diverge or cycle"
    )
    verdict = agreed([Verdict.of(count >= 2), Verdict.of(len(alone) >= 2)])
    return _scoped(verdict, measured, start, steps)


def _growth(run: Run, function: str) -> float:
    first, last = distances(run["points"][[0, -1]], function)
    return np.inf if run["status"] == "diverged" else last / first if first else 1.0


def _orbit(run: Run, function: str) -> tuple[float, float]:
    """Over the last two quarters of a run: the fewest turns in one, and the change in reach."""
    points = run["points"] - SETTINGS[function].star
    if run["status"] != "max_steps" or len(points) < 8:
        return 0.0, np.inf
    quarters = np.array_split(points @ np.array([1, 1j]), 4)[2:]
    turns = min(abs(np.angle(each[1:] * each[:-1].conj()).sum()) for each in quarters) / (2 * np.pi)
    earlier, later = (abs(each).max() for each in quarters)
    return turns, abs(later / earlier - 1) if earlier else np.inf


def _cycles(run: Run, function: str, drift: float) -> bool:
    turns, change = _orbit(run, function)
    return turns >= 0.5 and change < drift


@claims.add(
    "gdaam-fig10-baselines",
    source="Figure 10",
    statement=f"On f = {SETTINGS['ridge'].formula}, all baselines except averaging cycle around "
    "the optimum",
    function="ridge",
)
def baselines_cycle(runs: Runs, function: str, start: Any, steps: int) -> Outcome:
    """In each of the last two quarters of its run, every baseline goes at least half-way round the
    optimum, and its greatest distance is the same in both. Margins of 1%, 3% and 10% must agree.
    """
    paths = [runs[function][name] for name in BASELINES]
    verdict = agreed(
        Verdict.of(all(_cycles(run, function, drift) for run in paths)) for drift in _DRIFTS
    )
    turns, changes = zip(*(_orbit(run, function) for run in paths), strict=True)
    measured = (
        f"at least {min(turns):.1f} turns a quarter; "
        f"an orbit's size changes by at most {max(changes):.2%}"
    )
    return _scoped(verdict, measured, start, steps)


@claims.add(
    "gdaam-fig11-baselines",
    source="Figure 11",
    statement=f"On f = {SETTINGS['quadratic'].formula}, the baselines tend to diverge",
    function="quadratic",
)
def baselines_diverge(runs: Runs, function: str, start: Any, steps: int) -> Outcome:
    """Most baselines end farther from the optimum than they began, by a factor of 10, 1,000 or a
    million; the three must agree.
    """
    growth = np.array([_growth(runs[function][name], function) for name in BASELINES])
    verdict = agreed(Verdict.of(np.mean(growth > factor) > 0.5) for factor in (10, 1e3, 1e6))
    measured = f"the distance grows over a million-fold for {sum(growth > 1e6)} of {len(growth)}"
    return _scoped(verdict, measured, start, steps)


@claims.add(
    "gdaam-averaging",
    source="Appendix D.2",
    statement="The running average of GDA's iterates converges to (0, 0) on each of the paper's "
    "six functions of two variables",
    printed="6 of 6",
)
def averaging_finds_the_origin(averages: Runs, start: Any, steps: int) -> Outcome:
    """It holds if every average ends ten times nearer (0, 0) than it began. It fails if on some
    function the average spends its last quarter nearer the marked point than (0, 0). Constant
    steps and the authors' shrinking ones must agree.
    """

    def drawn_away(run: Run, function: str) -> bool:
        last = run["points"][3 * len(run["points"]) // 4 :]
        nearer = distances(last, function) < np.hypot(*last.T)
        return run["status"] != "diverged" and bool(nearer.all())

    verdicts, parts = [], []
    for schedule in next(iter(averages.values())):
        paths = {function: each[schedule] for function, each in averages.items()}
        home = sum(np.hypot(*run["points"][-1]) < np.hypot(*start) / 10 for run in paths.values())
        away = sum(drawn_away(run, function) for function, run in paths.items())
        unproven = Verdict.HOLDS if home == len(paths) else Verdict.INCONCLUSIVE
        verdicts.append(Verdict.FAILS if away else unproven)
        parts.append(
            f"with {schedule} it ends near (0, 0) on {home} of {len(paths)} functions, and nearer "
            f"an optimum that lies elsewhere on {away}"
        )
    measured = "; ".join(parts) + "; the authors' code averages on xy whatever the function"
    return _scoped(agreed(verdicts), measured, start, steps)


def _all_arrive(basins: Fates) -> np.ndarray:
    return np.all([basins[name] == Fate.STAR for name in MIXED], axis=0)


def _some_starts(suits: np.ndarray) -> tuple[Verdict, str]:
    """A grid can show that suitable starts exist, but not that there is none."""
    enough = suits.mean() > _SHARE
    words = f"from {suits.mean():.1%} of {suits.size:,} starts on a grid"
    return Verdict.HOLDS if enough else Verdict.INCONCLUSIVE, words


@claims.add(
    "gdaam-fig1",
    source="Figure 1",
    statement="GDA-AM with table size 3 reaches a local minimax on the three functions of Figure 1",
    printed="p = 3",
)
def small_table_suffices(
    opening: Runs, runs: Runs, basins: Fates, start: Any, steps: int
) -> Outcome:
    """Left and middle: both forms reach a local minimax from the authors' start. Only the middle
    panel's step size is published, so only a miss there refutes it. Right, whose start is
    unpublished: both arrive from over 5% of the starts on a grid; fewer cannot refute it.
    """
    left, middle, larger = (
        sum(is_optimal(paths[name]) for name in MIXED)
        for paths in (opening["ridge"], opening["quadratic"], runs["ridge"])
    )
    verdicts = [Verdict.of(middle == 2), Verdict.HOLDS if left == 2 else Verdict.INCONCLUSIVE]
    parts = [f"left: {left} of 2 forms arrive at the step size of Figure 10"]
    if left < 2:
        parts[0] += f", and {larger} with its table of 20; the authors' step size would decide"
    parts.append(f"middle: {middle} of 2 arrive")
    verdict, words = _some_starts(_all_arrive(basins))
    measured = "; ".join([*parts, f"right: both arrive {words}"])
    return _scoped(all_of([*verdicts, verdict]), measured, start, steps)


@claims.add(
    "gdaam-fig1-baselines",
    source="Figure 1",
    statement="GDA, EG and OG fail to reach a local minimax on the three functions of Figure 1",
)
def baselines_miss(opening: Runs, basins: Fates, start: Any, steps: int) -> Outcome:
    """Left and middle: from the authors' start no baseline reaches a local minimax. Right, whose
    start is unpublished: from over 5% of the starts on a grid none does while GDA-AM does; fewer
    cannot refute it.
    """
    left, middle, right = (
        sum(is_optimal(opening[function][name]) for name in BASELINES)
        for function in ("ridge", "quadratic", "quartic")
    )
    all_miss = np.all([basins[name] != Fate.STAR for name in BASELINES], axis=0)
    verdict, words = _some_starts(all_miss & _all_arrive(basins))
    measured = (
        f"of {len(BASELINES)} baselines, {left} arrive on the left and {middle} in the middle; "
        f"right: all miss while GDA-AM arrives {words}, and from Figure 14's start {right} arrive"
    )
    verdict = all_of([Verdict.of(left + middle == 0), verdict])
    if verdict is Verdict.INCONCLUSIVE:
        measured += "; the authors' start for the right panel would decide"
    return _scoped(verdict, measured, start, steps)
