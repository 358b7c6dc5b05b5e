"""Schäfer and Anandkumar's GAN on two Gaussians, under their RMSProp.

`runs` has a row of `summaries.gan_summary` for each method, η and seed. `shorter` has the same for
the start of each run, up to where the authors' code stops.
"""

import pandas as pd

from common.experiments.cgd.claims.seeds import Cases, span, typical
from common.experiments.judging.claims import Claims

claims = Claims()
LAST_CHANCE = 0.001
DIVERGED = ["far away", "collapsed"]

_CGD = "method == 'CGD'"
_RIVALS = f"method != 'CGD' and η != {LAST_CHANCE}"
_LAST = f"η == {LAST_CHANCE}"


def _tally(runs: pd.DataFrame) -> str:
    return ", ".join(f"{count} {name}" for name, count in runs["outcome"].value_counts().items())


@typical(
    claims,
    "cgd-gan-cgd",
    "Section 4",
    "CGD keeps both modes at every step size",
    every=True,
    rows=_CGD,
)
def keeps_both(runs: pd.DataFrame) -> Cases:
    """The run's outcome is "both modes"."""
    return [runs["outcome"] == "both modes"], f"balance {span(runs['balance'])}"


@typical(claims, "cgd-gan-even", "Appendix B.2", "CGD splits the mass roughly evenly", rows=_CGD)
def splits_evenly(runs: pd.DataFrame) -> Cases:
    """The emptier mode has two thirds of the other's mass; a half must give the same verdict."""
    return [
        runs["evenness"] >= least for least in (2 / 3, 1 / 2)
    ], f"ratio {span(runs['evenness'])}"


@typical(claims, "cgd-gan-stays", "Appendix B.2", "CGD's split lasts", rows=_CGD)
def split_lasts(runs: pd.DataFrame) -> Cases:
    """Once each mode has had a fifth of the points, both keep a tenth at 90% of the steps; 75% must
    give the same verdict."""
    return [runs["stays"] >= least for least in (0.9, 0.75)], f"at {span(runs['stays'], '.0%')}"


@typical(
    claims,
    "cgd-gan-cycling",
    "Appendix B.2",
    "Every method first cycles between the modes",
    rows=f"η != {LAST_CHANCE}",
)
def cycles_first(runs: pd.DataFrame) -> Cases:
    """A case is a method. At some step size, the mass passes twice from one mode to the other."""
    most = runs["swaps"].groupby(level=["method", "seed"]).max()
    return [most >= 2], f"{span(runs['swaps'], 'd')} swaps a run"


@typical(
    claims,
    "cgd-gan-unstable",
    "Figure 4",
    "OGDA, SGA and ConOpt do not settle on both modes",
    every=True,
    rows=_RIVALS,
)
@typical(
    claims,
    "cgd-gan-small-step",
    "Section 4",
    "A step size of 0.001 does not help them",
    every=True,
    rows=_LAST,
)
def miss_a_mode(runs: pd.DataFrame) -> Cases:
    """The run's outcome is not "both modes"."""
    return [runs["outcome"] != "both modes"], _tally(runs)


@typical(
    claims, "cgd-gan-diverge", "Section 4", "OGDA, SGA and ConOpt diverge", every=True, rows=_RIVALS
)
@typical(
    claims,
    "cgd-gan-small-step-diverge",
    "Appendix B.2",
    "They diverge at 0.001 too",
    every=True,
    rows=_LAST,
)
def diverge(runs: pd.DataFrame) -> Cases:
    """The mass ends far away or collapses to zero, the paper's two kinds of divergence."""
    return [runs["outcome"].isin(DIVERGED)], _tally(runs)
