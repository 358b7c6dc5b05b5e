"""Zhang and Yu's GAN on a ring of eight Gaussians: Figures 4 to 6.

`scores` is as `experiments.density.summaries.by_seed` gives it, by method and order.
"""

from typing import Any

import pandas as pd

from common.experiments.density.summaries import FLOOR
from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import (
    at_scale,
    describe_count,
    describe_visible_ratio,
    more_often,
    usually,
    visibly_exceeds,
)
from common.repro import Verdict

claims = Claims()
_ORDERS = {"GS": "taking turns (Gauss–Seidel)", "Jacobi": "moving at once (Jacobi)"}


def _faster(name: str, winner: str, loser: str) -> dict[str, Any]:
    statement = (
        f"A GAN on a ring of Gaussians converges faster under {name} by {_ORDERS[winner]} than by "
        f"{_ORDERS[loser]}"
    )
    return {"statement": statement, "name": name, "winner": winner, "loser": loser}


@claims.add("zhangyu-ring-gd-faster", source="Section 5", **_faster("GD", "GS", "Jacobi"))
@claims.add("zhangyu-ring-ogd-faster", source="Section 5", **_faster("OGD", "GS", "Jacobi"))
@claims.add("zhangyu-ring-adam-faster", source="Appendix E.2", **_faster("Adam", "Jacobi", "GS"))
def is_faster(
    name: str, winner: str, loser: str, scores: pd.DataFrame, shortfall: str | None, scale: str
) -> Outcome:
    """A paired t-test over the seeds shows that the faster order has the better mean fit over the
    run. The paper judges by eye, so the claim fails if that is shown to be the worse, or if an
    equivalence test puts the two within 10% of each other. There are three such tests, so to fail
    one must be significant at a third of 5%."""
    fit = scores.loc[name]["mean fit"] + FLOOR
    ratios = fit[winner] / fit[loser]
    measured = (
        f"{winner}'s mean fit over a run (good points times modes found, as shares) is "
        f"{describe_visible_ratio(ratios, tests=3)} times {loser}'s"
    )
    return at_scale(Outcome(visibly_exceeds(ratios, tests=3), measured, scale), shortfall)


def _learnt(scores: pd.DataFrame, name: str) -> pd.Series:
    return (scores.loc[name]["modes"] >= 8) & (scores.loc[name]["good"] >= 0.5)


@claims.add(
    "zhangyu-ring-jacobi-gd",
    source="Section 5",
    statement="A GAN on a ring of Gaussians converges even under simultaneous (Jacobi) GD",
)
def jacobi_can_converge(scores: pd.DataFrame, shortfall: str | None, scale: str) -> Outcome:
    """A run has learnt the ring if it ends on all eight modes with half of its points good. The
    paper shows one run, so one seed that learns is enough. It fails if none does, while the exact
    test shows that Gauss–Seidel GD learns on most."""
    learnt, control = (_learnt(scores, "GD")[order] for order in ("Jacobi", "GS"))
    decides = learnt.any() or usually(control) is Verdict.HOLDS
    verdict = Verdict.of(learnt.any()) if decides else Verdict.INCONCLUSIVE
    measured = f"it learns on {learnt.sum()} of {len(learnt)} seeds"
    return at_scale(Outcome(verdict, measured, scale), shortfall)


def _contained(name: str) -> dict[str, Any]:
    statement = (
        f"A GAN on a ring of Gaussians converges under {name} by {_ORDERS['GS']} whenever it does "
        f"by {_ORDERS['Jacobi']}"
    )
    return {"source": "Section 5", "statement": statement, "name": name}


@claims.add("zhangyu-ring-gd-contained", **_contained("GD"))
@claims.add("zhangyu-ring-ogd-contained", **_contained("OGD"))
def gauss_seidel_does_too(
    name: str, scores: pd.DataFrame, shortfall: str | None, scale: str
) -> Outcome:
    """The sentence is about methods, not seeds. It holds if the exact test shows that GS learns the
    ring on most seeds. It fails if McNemar's test shows that Jacobi learns it more often."""
    jacobi, gs = (_learnt(scores, name)[order] for order in ("Jacobi", "GS"))
    verdict = Verdict.FAILS if more_often(jacobi, gs) is Verdict.HOLDS else Verdict.INCONCLUSIVE
    if usually(gs) is Verdict.HOLDS:
        verdict = Verdict.HOLDS
    count = f"{gs.sum()} of {len(gs)} seeds" if verdict is Verdict.FAILS else describe_count(gs)
    measured = f"GS learns on {count}, and Jacobi on {jacobi.sum()}"
    return at_scale(Outcome(verdict, measured, scale), shortfall)
