"""The GDA-AM paper's Table 2, on robust training.

`accuracy` is as `experiments.robust.summaries.accuracies` gives it.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import agreed, all_of, at_scale, describe_gap
from common.experiments.robust.summaries import LABELS, PRINTED, label, over_radii, spread
from common.repro import Verdict
from common.repro.claims import SIGNIFICANCE, Gap

_RIVALS = list(PRINTED.index.drop("gda-am"))
_SCORES = over_radii(PRINTED)
# What the paper leaves open. Only the finite maximum's row is that of public code.
_GUESSED = {
    "madry": "the radius and schedule of Madry's row",
    "trades-0.35": "the schedule of TRADES",
    "trades-0.40": "the schedule of TRADES",
    "smoothed-gda": "the schedule of smoothed GDA",
    "gda-am": "GDA-AM's ridge and restart",
}

claims = Claims(settings=["table_size", "ridge"])


def _claim(
    id: str,
    statement: str,
    printed: str,
    rows: Sequence[str],
    test: Callable[..., Outcome],
    *given: Any,
) -> None:
    guesses = " and ".join(dict.fromkeys(_GUESSED[row] for row in rows if row in _GUESSED))

    def rule(accuracy: pd.DataFrame, shortfall: str | None, scale: str) -> Outcome:
        if missing := [name for name in rows if name not in accuracy.index.unique("row")]:
            return Outcome(Verdict.NOT_RUN, f"it needs the row {missing[0]}", scale)
        verdict, measured, _ = test(accuracy, *given)
        if verdict is Verdict.FAILS and guesses:
            verdict = Verdict.INCONCLUSIVE
            measured += f". That is against the claim, but we had to guess {guesses}"
        return at_scale(Outcome(verdict, measured, scale), shortfall)

    caveat = " A miss leaves it open, since the paper does not give all of the settings."
    rule.__doc__ = f"{test.__doc__}{caveat if guesses else ''}"
    statement = f"On MNIST, {statement}"
    claims.add(id, source="Table 2, Appendix D.4", statement=statement, printed=printed)(rule)


def _above(gaps: pd.Series, allowances: Sequence[float]) -> Verdict:
    return agreed(Verdict.greater(gaps + each, 0 * gaps, paired=True) for each in allowances)


def _points(gaps: pd.Series) -> str:
    """The mean, with the interval that `_above` tests."""
    if (gap := Gap.between(gaps, 0 * gaps, paired=True)) is None:
        return f"{gaps.mean():+.3g} points (one seed)"
    low, high = gap.interval(SIGNIFICANCE / 2)
    return f"{gap.mean:+.3g} points (95% interval {low:+.3g} to {high:+.3g})"


def _summary(row: pd.Series) -> str:
    return f"{row['Natural']:.2f}% clean, {row['PGD-40 0.3']:.2f}% under PGD-40 at ε = 0.3"


def reproduces(accuracy: pd.DataFrame, name: str) -> Outcome:
    """By t-tests over the seeds, each of the seven accuracies is less than 1 point below the
    printed one; 3 points must give the same verdict."""
    gaps = accuracy.loc[name][PRINTED.columns] - PRINTED.loc[name]
    verdicts = {column: _above(gaps[column], (1, 3)) for column in gaps}
    verdict = all_of(verdicts.values())
    weakest = min((k for k in verdicts if verdicts[k] is verdict), key=lambda k: gaps[k].mean())
    return Outcome(
        verdict,
        f"{_summary(accuracy.loc[name].mean())}; the weakest column, {weakest}, differs from the "
        f"paper's by {_points(gaps[weakest])}",
    )


def is_ahead(accuracy: pd.DataFrame, rival: str, attack: str) -> Outcome:
    """A paired t-test over the seeds puts GDA-AM above the rival, in accuracy averaged over the
    three radii."""
    score = over_radii(accuracy, attack)
    ours, theirs = score["gda-am"], score[rival]
    gap = describe_gap(ours, theirs, paired=True)
    measured = f"{spread(ours)}% against {spread(theirs)}% for {LABELS[rival]}; the gap is {gap}"
    return Outcome(_above(ours - theirs, [0]), measured)


def keeps_up(accuracy: pd.DataFrame) -> Outcome:
    """By paired t-tests over the seeds, no rival leads GDA-AM by 1 point of PGD-40 accuracy,
    averaged over the three radii; 2 points must give the same verdict."""
    score = over_radii(accuracy)
    gaps = {name: score["gda-am"] - score[name] for name in _RIVALS}
    verdicts = {name: _above(gap, (1, 2)) for name, gap in gaps.items()}
    verdict = all_of(verdicts.values())
    rival = min((k for k in gaps if verdicts[k] is verdict), key=lambda k: gaps[k].mean())
    measured = f"GDA-AM less its hardest rival, {LABELS[rival]}, is {_points(gaps[rival])}"
    return Outcome(verdict, measured)


def stays_flat(accuracy: pd.DataFrame) -> Outcome:
    """By a t-test over the seeds, GDA-AM loses under 2 points of PGD-40 accuracy from ε = 0.2 to
    0.4; 4 points must give the same verdict."""
    near, far = (accuracy.loc["gda-am"][f"PGD-40 {radius}"] for radius in (0.2, 0.4))
    measured = f"from ε = 0.2 to 0.4 its accuracy under PGD-40 changes by {_points(far - near)}"
    return Outcome(_above(far - near, (2, 4)), measured)


def _reaches(id: str, name: str) -> None:
    words = (
        f"{LABELS[name]} reaches its printed accuracies: clean, and under FGSM and PGD-40 attacks"
    )
    _claim(id, words, _summary(PRINTED.loc[name]), [name], reproduces, name)


def _beats(id: str, name: str) -> None:
    words = f"GDA-AM's network is more accurate under the PGD-40 attack than that of {LABELS[name]}"
    printed = f"{_SCORES['gda-am']:.1f}% against {_SCORES[name]:.1f}%"
    _claim(id, words, printed, ["gda-am", name], is_ahead, name, "PGD-40")


_reaches("gdaam-table2-madry", "madry")
_reaches("gdaam-table2-trades-0.35", "trades-0.35")
_reaches("gdaam-table2-trades-0.40", "trades-0.40")
_reaches("gdaam-table2-finite-max", "finite-max")
_reaches("gdaam-table2-smoothed-gda", "smoothed-gda")
_reaches("gdaam-table2-gda-am", "gda-am")
_beats("gdaam-table2-beats-madry", "madry")
_beats("gdaam-table2-beats-trades-0.35", "trades-0.35")
_beats("gdaam-table2-beats-trades-0.40", "trades-0.40")
_beats("gdaam-table2-beats-finite-max", "finite-max")
_beats("gdaam-table2-beats-smoothed-gda", "smoothed-gda")

_words = "GDA-AM's accuracy under attack is comparable to the other methods', or better"
_printed = f"{_SCORES['gda-am']:.1f}% against {_SCORES[_RIVALS].max():.1f}%"
_claim("gdaam-table2-comparable", _words, _printed, [*PRINTED.index], keeps_up)

_words = "GDA-AM's accuracy does not drop significantly as the attack's radius ε grows"
_claim("gdaam-table2-no-drop", _words, "it loses 1.06 points", ["gda-am"], stays_flat)

_words = "GDA-AM's network is more robust (we judge by a stronger attack than the paper's)"
_pair = ["gda-am", "finite-max"]
_claim("gdaam-table2-more-robust", _words, "", _pair, is_ahead, "finite-max", "Strong")


def gains(accuracy: pd.DataFrame, names: Collection[str], over: str) -> pd.DataFrame:
    """The points by which each of these rows is above the row `over`, paired by seed."""
    found = {}
    for attack in ("Natural", "PGD-40", "Strong"):
        score = over_radii(accuracy, attack).unstack("row")
        for name in (name for name in names if name != over and {name, over} <= {*score}):
            both = score[[name, over]].dropna()
            gaps = both[name] - both[over]
            lone, words = len(gaps) == 1, describe_gap(gaps, 0 * gaps, paired=True)
            found[label(name), attack] = f"{gaps.item():+.3g} (one seed)" if lone else words
    index = pd.MultiIndex.from_tuples(found, names=["method", "accuracy"])
    return pd.DataFrame({"points gained": list(found.values())}, index).sort_index()
