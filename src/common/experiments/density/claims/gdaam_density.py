"""The GDA-AM paper's Appendix D.3, on 25 Gaussians and the Swiss roll.

`scores` is as `experiments.density.summaries.by_seed` gives it, and `tenfold_scores` is the same at
ten times the step size. `scale` and `shortfall` are as in `judging.evidence.at_scale`.
"""

from collections.abc import Callable

import pandas as pd

from common.experiments.judging.claims import Claims, Outcome, Rule
from common.experiments.judging.evidence import (
    all_of,
    at_scale,
    describe_count,
    describe_visible_ratio,
    usually,
    visibly_exceeds,
)
from common.repro import Verdict

on_grid, on_roll = Claims(), Claims()
_SOURCE = "Appendix D.3"
_GRID, _ROLL = "25 Gaussians", "Swiss roll"
_MOST_MODES = 13  # of 25


def _improves(id: str, data: str, measure: str, words: str) -> Callable[[Rule], Rule]:
    claims, statement = on_grid if data == _GRID else on_roll, f"{data}: GDA-AM {words}"
    return claims.add(id, source=_SOURCE, statement=statement, data=data, measure=measure)


@_improves("gdaam-density-grid-faster", _GRID, "mean distance", "converges faster than Adam")
@_improves("gdaam-density-grid-better", _GRID, "distance", "ends closer to the data than Adam")
@_improves(
    "gdaam-density-grid-gathered", _GRID, "blur", "gathers more points at the modes than Adam"
)
@_improves(
    "gdaam-density-grid-bridges", _GRID, "stray", "leaves fewer points between modes than Adam"
)
@_improves("gdaam-density-roll-faster", _ROLL, "mean distance", "converges faster than Adam")
@_improves("gdaam-density-roll-better", _ROLL, "distance", "ends closer to the data than Adam")
def improves_on_adam(
    data: str, measure: str, scores: pd.DataFrame, shortfall: str | None, scale: str
) -> Outcome:
    """A paired t-test over the seeds shows that Adam's score is the worse. The paper judges by eye,
    so the claim fails if Adam is shown to be better, or if an equivalence test puts the two within
    10% of each other."""
    errors = scores.loc[data].assign(blur=lambda rows: 1 - rows["good"])[measure] + 1e-3
    ratios = errors["Adam"] / errors["GDA-AM"]
    measured = f"Adam's {measure} is {describe_visible_ratio(ratios)} times GDA-AM's"
    return at_scale(Outcome(visibly_exceeds(ratios), measured, scale), shortfall)


@on_roll.add(
    "gdaam-density-ridge",
    source=_SOURCE,
    statement="GDA-AM learns the Swiss roll",
    printed="no ridge",
)
def learns_without_a_ridge(scores: pd.DataFrame, shortfall: str | None, scale: str) -> Outcome:
    """A run has learnt if it ends with half of its points good, on most stretches of the roll. The
    exact test shows that most seeds do, with Algorithms 3 and 5 as printed. The correction is the
    ridge of the authors' code."""
    roll = scores.loc[_ROLL]
    learnt = (roll["modes"] >= _MOST_MODES) & (roll["good"] >= 0.5)
    printed, ridged = learnt["GDA-AM, as printed"], learnt["GDA-AM"]
    verdict = usually(printed)
    if verdict is Verdict.FAILS and usually(ridged) is not Verdict.FAILS:
        verdict = all_of([Verdict.HOLDS_CORRECTED, usually(ridged)])
    measured = f"as printed on {describe_count(printed)}; with the ridge {describe_count(ridged)}"
    return at_scale(Outcome(verdict, measured, scale), shortfall)


@on_grid.add(
    "gdaam-density-step-size",
    source=_SOURCE,
    statement="The step size is close to the largest at which the methods rarely diverge",
    printed="0.0002",
)
def step_is_near_the_limit(
    scores: pd.DataFrame,
    tenfold_scores: pd.DataFrame,
    full_length: bool,
    shortfall: str | None,
    scale: str,
) -> Outcome:
    """A seed is lost if either method ends further from the 25 Gaussians than it began. By the
    exact test, most seeds survive the step size and most are lost at ten times it. Survival at ten
    times counts against the paper only over the full 50,000 steps, and only if on most seeds both
    methods also end on most of the modes, since a GAN that collapses may be said to diverge."""
    usual, tenfold = (
        each.loc[_GRID]["lost"].groupby(level=1).any() for each in (scores, tenfold_scores)
    )
    spread = (tenfold_scores.loc[_GRID]["modes"] >= _MOST_MODES).groupby(level=1).all()
    breaks = usually(tenfold)
    measured = (
        f"lost: {describe_count(usual)}; at ten times the step size {describe_count(tenfold)}"
    )
    if not full_length:
        measured += ", in shorter runs; it takes all 50,000 steps to decide"
    elif breaks is Verdict.FAILS:
        measured += f", and both methods keep most modes on {describe_count(spread)}"
        if usually(spread) is Verdict.FAILS:
            measured += "; whether the authors call a collapse divergence would decide"
    if breaks is Verdict.FAILS and not (full_length and usually(spread) is Verdict.HOLDS):
        breaks = Verdict.INCONCLUSIVE
    return at_scale(Outcome(all_of([usually(~usual), breaks]), measured, scale), shortfall)
