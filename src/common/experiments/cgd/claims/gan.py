"""Schäfer and Anandkumar's GAN on two Gaussians, under their RMSProp.

`runs` has a row of `summaries.gan_summary` for each method, η and seed. `shorter` has the same for
the start of each run, up to where the authors' code stops.
"""

import pandas as pd

from common.experiments.cgd.authors import LAST_CHANCE
from common.experiments.cgd.claims.seeds import Cases, span, typical
from common.experiments.judging.claims import Claims

SETTINGS = ["step_sizes", "inner_tol", "gan_max_inner"]
claims = Claims(settings=SETTINGS)
_ON = "On the GAN of two Gaussians,"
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
    f"{_ON} CGD keeps both modes at every step size",
    every=True,
    rows=_CGD,
)
def keeps_both(runs: pd.DataFrame) -> Cases:
    """In the last fifth of a run, each mode has a tenth of the points at nine steps in ten."""
    return [
        runs["outcome"] == "both modes"
    ], f"twice the emptier mode's share is {span(runs['balance'])}"


@typical(
    claims,
    "cgd-gan-even",
    "Appendix B.2",
    f"{_ON} CGD splits the mass roughly evenly between them",
    rows=_CGD,
)
def splits_evenly(runs: pd.DataFrame) -> Cases:
    """The emptier mode has two thirds of the other's mass; a half must give the same verdict."""
    return [
        runs["evenness"] >= least for least in (2 / 3, 1 / 2)
    ], f"the emptier mode has {span(runs['evenness'])} of the other's mass"


@typical(
    claims,
    "cgd-gan-stays",
    "Appendix B.2",
    f"{_ON} once CGD has split the mass, it stays split",
    rows=_CGD,
)
def split_lasts(runs: pd.DataFrame) -> Cases:
    """Once each mode has had a fifth of the points, both keep a tenth at 90% of the steps; 75% must
    give the same verdict."""
    return [
        runs["stays"] >= least for least in (0.9, 0.75)
    ], f"split at {span(runs['stays'], '.0%')} of steps"


@typical(
    claims,
    "cgd-gan-cycling",
    "Appendix B.2",
    f"{_ON} every method first cycles between the modes",
    rows=f"η != {LAST_CHANCE}",
)
def cycles_first(runs: pd.DataFrame) -> Cases:
    """A case is a method. At some step size, the mass passes twice from one mode to the other."""
    most = runs["swaps"].groupby(level=["method", "seed"]).max()
    return [most >= 2], f"{span(runs['swaps'], 'd')} passages a run"


@typical(
    claims,
    "cgd-gan-unstable",
    "Figure 4",
    f"{_ON} OGDA, SGA and ConOpt do not settle on both modes",
    every=True,
    rows=_RIVALS,
)
@typical(
    claims,
    "cgd-gan-small-step",
    "Section 4",
    f"{_ON} OGDA, SGA and ConOpt miss a mode at a step size of 0.001 too",
    every=True,
    rows=_LAST,
)
def miss_a_mode(runs: pd.DataFrame) -> Cases:
    """In the last fifth of a run, a mode has under a tenth of the points at over a tenth of the
    steps."""
    return [runs["outcome"] != "both modes"], _tally(runs)


@typical(
    claims,
    "cgd-gan-diverge",
    "Section 4",
    f"{_ON} OGDA, SGA and ConOpt diverge",
    every=True,
    rows=_RIVALS,
)
@typical(
    claims,
    "cgd-gan-small-step-diverge",
    "Appendix B.2",
    f"{_ON} OGDA, SGA and ConOpt diverge at a step size of 0.001 too",
    every=True,
    rows=_LAST,
)
def diverge(runs: pd.DataFrame) -> Cases:
    """The mass ends far away or collapses to zero, the paper's two kinds of divergence."""
    return [runs["outcome"].isin(DIVERGED)], _tally(runs)
