"""The GDA-AM paper's Appendix D.3, on 25 Gaussians and the Swiss roll.

`scores` is as `experiments.density.summaries.by_seed` gives it. `lacking` is what the paper's run
has that ours lacks, if anything, and `scale` describes ours.
"""

import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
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


def improves_on_adam(
    data: str, measure: str, scores: pd.DataFrame, lacking: str | None, scale: str
) -> Outcome:
    """A paired t-test over the seeds shows that Adam's score is the worse. The paper judges by eye,
    so the claim fails if Adam is shown to be better, or if an equivalence test puts the two within
    10% of each other."""
    errors = scores.loc[data].assign(blur=lambda rows: 1 - rows["good"])[measure] + 1e-3
    ratios = errors["Adam"] / errors["GDA-AM"]
    measured = f"Adam's {measure} is {describe_visible_ratio(ratios)} times GDA-AM's"
    return at_scale(Outcome(visibly_exceeds(ratios), measured, scale), lacking)


for _key, _data, _measure, _words in reversed(
    [
        ("grid-faster", _GRID, "mean distance", "converges faster than Adam"),
        ("grid-better", _GRID, "distance", "ends closer to the data than Adam"),
        ("grid-gathered", _GRID, "blur", "gathers more points at the modes than Adam"),
        ("grid-bridges", _GRID, "stray", "leaves fewer points between modes than Adam"),
        ("roll-faster", _ROLL, "mean distance", "converges faster than Adam"),
        ("roll-better", _ROLL, "distance", "ends closer to the data than Adam"),
    ]
):
    (on_grid if _data == _GRID else on_roll).add(
        f"gdaam-density-{_key}",
        source=_SOURCE,
        statement=f"{_data}: GDA-AM {_words}",
        data=_data,
        measure=_measure,
    )(improves_on_adam)


@on_roll.add(
    "gdaam-density-ridge",
    source=_SOURCE,
    statement="GDA-AM learns the Swiss roll",
    printed="no ridge",
)
def learns_without_a_ridge(scores: pd.DataFrame, lacking: str | None, scale: str) -> Outcome:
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
    return at_scale(Outcome(verdict, measured, scale), lacking)


@on_grid.add(
    "gdaam-density-step-size",
    source=_SOURCE,
    statement="The step size is close to the largest at which the methods rarely diverge",
    printed="0.0002",
)
def step_is_near_the_limit(
    scores: pd.DataFrame, bolder: pd.DataFrame, full_length: bool, lacking: str | None, scale: str
) -> Outcome:
    """A seed is lost if either method ends further from the 25 Gaussians than it began. By the
    exact test, most seeds survive the step size and most are lost at ten times it. Survival at ten
    times counts against the paper only over the full 50,000 steps, and only if on most seeds both
    methods also end on most of the modes, since a GAN that collapses may be said to diverge."""
    usual, bold = (each.loc[_GRID]["lost"].groupby(level=1).any() for each in (scores, bolder))
    spread = (bolder.loc[_GRID]["modes"] >= _MOST_MODES).groupby(level=1).all()
    breaks = usually(bold)
    measured = f"lost: {describe_count(usual)}; at ten times the step size {describe_count(bold)}"
    if not full_length:
        measured += ", in shorter runs; it takes all 50,000 steps to decide"
    elif breaks is Verdict.FAILS:
        measured += f", and both methods keep most modes on {describe_count(spread)}"
        if usually(spread) is Verdict.FAILS:
            measured += "; whether the authors call a collapse divergence would decide"
    if breaks is Verdict.FAILS and not (full_length and usually(spread) is Verdict.HOLDS):
        breaks = Verdict.INCONCLUSIVE
    return at_scale(Outcome(all_of([usually(~usual), breaks]), measured, scale), lacking)
