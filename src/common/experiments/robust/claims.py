"""The GDA-AM paper's Table 2, on robust training.

`accuracy` is as `experiments.robust.summaries.accuracies` gives it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import agreed, all_of, at_scale, describe_gap
from common.experiments.robust.summaries import LABELS, PRINTED, over_radii, spread
from common.repro import Verdict

claims = Claims()
_RIVALS = list(PRINTED.index.drop("gda-am"))
_SCORES = over_radii(PRINTED)


def _claim(
    id: str,
    statement: str,
    printed: str,
    rows: Sequence[str],
    test: Callable[..., Outcome],
    *given: Any,
) -> None:
    def rule(accuracy: pd.DataFrame, shortfall: str | None, scale: str) -> Outcome:
        if missing := [name for name in rows if name not in accuracy.index.unique("row")]:
            return Outcome(Verdict.NOT_RUN, f"it needs the row {missing[0]}", scale)
        return at_scale(test(accuracy, *given)._replace(scale=scale), shortfall)

    rule.__doc__ = test.__doc__
    source = "Table 2, Appendix D.4"
    claims.add(id, source=source, statement=statement, printed=printed)(rule)


def _above(ours: pd.Series, theirs: pd.Series | float, allowances: Sequence[float]) -> Verdict:
    gaps = ours - theirs
    return agreed(Verdict.greater(gaps + each, 0 * gaps, paired=True) for each in allowances)


def _summary(row: pd.Series) -> str:
    return f"{row['Natural']:.2f}% clean, {row['PGD-40 0.3']:.2f}% under PGD-40 at 0.3"


def reproduces(accuracy: pd.DataFrame, name: str) -> Outcome:
    """By t-tests over the seeds, each of the seven accuracies is less than 1 point below the
    printed one; 3 points must give the same verdict."""
    ours = accuracy.loc[name]
    verdicts = (_above(ours[k], printed, (1, 3)) for k, printed in PRINTED.loc[name].items())
    return Outcome(all_of(verdicts), _summary(ours.mean()))


def is_ahead(
    accuracy: pd.DataFrame, rivals: Sequence[str], attack: str, allowances: Sequence[float]
) -> Outcome:
    """A paired t-test over the seeds puts GDA-AM above the rival, in accuracy averaged over the
    three radii. "Comparable" allows the best rival a lead of 1 point, and 2 must agree."""
    score = over_radii(accuracy, attack)
    best = max(rivals, key=lambda name: score[name].mean())
    ours, theirs = score["gda-am"], score[best]
    gap = describe_gap(ours, theirs, paired=True)
    measured = f"{spread(ours)}% against {spread(theirs)}% for {LABELS[best]}; the gap is {gap}"
    return Outcome(_above(ours, theirs, allowances), measured)


def stays_flat(accuracy: pd.DataFrame) -> Outcome:
    """By a t-test over the seeds, GDA-AM loses under 2 points of PGD-40 accuracy from ε = 0.2 to
    0.4; 4 points must give the same verdict."""
    near, far = (accuracy.loc["gda-am"][f"PGD-40 {radius}"] for radius in (0.2, 0.4))
    return Outcome(_above(far, near, (2, 4)), f"it loses {spread(near - far)} points")


def _reaches(id: str, name: str) -> None:
    words = f"{LABELS[name]} reaches its seven printed accuracies"
    _claim(id, words, _summary(PRINTED.loc[name]), [name], reproduces, name)


def _beats(id: str, name: str) -> None:
    words = f"GDA-AM is better than {LABELS[name]} under PGD-40"
    printed = f"{_SCORES['gda-am']:.1f}% against {_SCORES[name]:.1f}%"
    _claim(id, words, printed, ["gda-am", name], is_ahead, [name], "PGD-40", [0])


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

_words = "GDA-AM is comparable to the other methods, or better"
_printed = f"{_SCORES['gda-am']:.1f}% against {_SCORES[_RIVALS].max():.1f}%"
_claim(
    "gdaam-table2-comparable",
    _words,
    _printed,
    [*PRINTED.index],
    is_ahead,
    _RIVALS,
    "PGD-40",
    (1, 2),
)

_words = "GDA-AM's accuracy does not drop significantly as the radius grows"
_claim("gdaam-table2-no-drop", _words, "1.06 points", ["gda-am"], stays_flat)

_words = "GDA-AM's network is more robust (judged by the strong attack)"
_claim(
    "gdaam-table2-more-robust",
    _words,
    "",
    ["gda-am", "finite-max"],
    is_ahead,
    ["finite-max"],
    "Strong",
    [0],
)
