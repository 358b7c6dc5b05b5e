"""The GDA-AM paper's Appendix D.3, on 25 Gaussians and the Swiss roll.

`scores` is as `experiments.density.summaries.by_seed` gives it, and `tenfold_scores` is the same at
ten times the step size. `scale` and `shortfall` are as in `judging.evidence.at_scale`.
"""

from collections.abc import Callable

import pandas as pd

from common.experiments.density.summaries import FLOOR
from common.experiments.judging.claims import Claims, Outcome, Rule
from common.experiments.judging.evidence import (
    all_of,
    at_scale,
    describe_count,
    describe_ratio,
    describe_visible_ratio,
    exceeds,
    usually,
    visibly_exceeds,
)
from common.repro import Verdict

_SOURCE = "Appendix D.3"
_GRID, _ROLL = "25 Gaussians", "Swiss roll"
_RIVALS = ["Adam", "GDA-AM"]
_PRINTED, _OTHER_GUESS = "GDA-AM, as printed", "GDA-AM, ridge 0.01"
_MOST_MODES = 13  # of 25
_MEASURES = {  # in words, and whether higher is better
    "mean fit": ("mean fit over a run (good points times modes found, as shares)", True),
    "fit": ("final fit (good points times modes found, as shares)", True),
    "blur": ("final share of points further than 3 deviations from every mode", False),
    "stray": ("final share of points further than 10 deviations from every mode", False),
}

# Whether the parameters are the paper's is a matter of `shortfall`.
on_grid, on_roll = Claims(), Claims()


def _improves(id: str, data: str, measure: str, words: str) -> Callable[[Rule], Rule]:
    claims, statement = on_grid if data == _GRID else on_roll, f"{data}: GDA-AM {words}"
    return claims.add(id, source=_SOURCE, statement=statement, data=data, measure=measure)


@_improves("gdaam-density-grid-faster", _GRID, "mean fit", "converges faster than Adam")
@_improves("gdaam-density-grid-better", _GRID, "fit", "ends with a better fit than Adam")
@_improves(
    "gdaam-density-grid-gathered", _GRID, "blur", "gathers more points at the modes than Adam"
)
@_improves(
    "gdaam-density-grid-bridges", _GRID, "stray", "leaves fewer points between modes than Adam"
)
@_improves("gdaam-density-roll-faster", _ROLL, "mean fit", "converges faster than Adam")
@_improves("gdaam-density-roll-better", _ROLL, "fit", "ends with a better fit than Adam")
def improves_on_adam(
    data: str, measure: str, scores: pd.DataFrame, shortfall: str | None, scale: str
) -> Outcome:
    """A paired t-test over the seeds shows that GDA-AM's score is the better. The paper judges by
    eye, so the claim fails if Adam is shown to be better, or if an equivalence test puts the two
    within 10% of each other, after a correction for the number of measures.
    The authors publish no ridge for the Swiss roll, so there it must fail
    at a ridge of 0.01 too."""
    values = scores.loc[data].assign(blur=lambda rows: 1 - rows["good"])[measure] + FLOOR
    words, higher = _MEASURES[measure]

    def gain(name: str) -> pd.Series:
        return (values[name] / values["Adam"]) ** (1 if higher else -1)

    first, second = _RIVALS[::-1] if higher else _RIVALS
    tests = 4 if data == _GRID else 2
    verdict = visibly_exceeds(gain("GDA-AM"), tests)
    measured = (
        f"{first}'s {words} is {describe_visible_ratio(gain('GDA-AM'), tests)} times {second}'s"
    )
    if data == _ROLL:
        other = gain(_OTHER_GUESS) if _OTHER_GUESS in values else None
        if other is not None:
            measured += f"; at a ridge of 0.01, {describe_visible_ratio(other, tests)} times"
        if verdict is Verdict.FAILS and (
            other is None or visibly_exceeds(other, tests) is not verdict
        ):
            verdict = Verdict.INCONCLUSIVE
            measured += "; the authors' ridge for the Swiss roll would decide"
    return at_scale(Outcome(verdict, measured, scale), shortfall)


@on_roll.add(
    "gdaam-density-ridge",
    source=_SOURCE,
    statement="GDA-AM, as Algorithms 3 and 5 print it, learns the Swiss roll",
    printed="the algorithms have no ridge; only the theory in Appendix C.5 penalises the weights",
)
def learns_without_a_ridge(scores: pd.DataFrame, shortfall: str | None, scale: str) -> Outcome:
    """A run has learnt if it ends with half of its points within 3 deviations of the roll, on most
    of its 25 stretches. The exact test shows that most seeds do."""
    roll = scores.loc[_ROLL]
    learnt = (roll["modes"] >= _MOST_MODES) & (roll["good"] >= 0.5)
    printed, ridged = learnt[_PRINTED], learnt["GDA-AM"]
    verdict = usually(printed)
    if verdict is Verdict.FAILS and usually(ridged) is not Verdict.FAILS:
        verdict = all_of([Verdict.HOLDS_CORRECTED, usually(ridged)])
    measured = (
        f"as printed it learns on {describe_count(printed)}; in the form of their code on "
        f"{describe_count(ridged)}"
    )
    return at_scale(Outcome(verdict, measured, scale), shortfall)


@on_grid.add(
    "gdaam-density-step-size",
    source=_SOURCE,
    statement="25 Gaussians: the step size is close to the largest at which Adam and GDA-AM rarely "
    "diverge",
    printed="0.0002",
)
def step_is_near_the_limit(
    scores: pd.DataFrame,
    tenfold_scores: pd.DataFrame,
    full_length: bool,
    shortfall: str | None,
    scale: str,
) -> Outcome:
    """A seed is lost if either method ends further from the data than it began. By the exact test,
    most seeds survive the step size and most are lost at ten times it. The paper does not define
    divergence, so survival at ten times counts against it only
    if both methods then end as close to the data, and with as good a fit, to within 10%."""
    usual, tenfold = (each.loc[_GRID].loc[_RIVALS] for each in (scores, tenfold_scores))
    lost, lost_tenfold = (each["lost"].groupby(level=1).any() for each in (usual, tenfold))
    breaks = usually(lost_tenfold)
    measured = (
        f"runs end further from the data than they began on {describe_count(lost)}; at ten times "
        f"the step size on {describe_count(lost_tenfold)}"
    )
    if not full_length:
        measured += ", in shorter runs"
        shortfall = (
            shortfall or "all 50,000 steps at ten times the step size, as in the paper profile"
        )
    if breaks is Verdict.FAILS and not full_length:
        breaks = Verdict.INCONCLUSIVE
    elif breaks is Verdict.FAILS:
        nearer = usual["distance"] / tenfold["distance"]
        fitter = (tenfold["fit"] + FLOOR) / (usual["fit"] + FLOOR)
        farther = (1 / nearer).groupby(level=1).max()
        measured += f", and the worse of the two ends {describe_ratio(farther, None)} times as far"
        kept = (exceeds(each[name], [0.9]) for each in (nearer, fitter) for name in _RIVALS)
        if all_of(kept) is not Verdict.HOLDS:
            breaks = Verdict.INCONCLUSIVE
            measured += "; what the authors call divergence would decide"
    return at_scale(Outcome(all_of([usually(~lost), breaks]), measured, scale), shortfall)
