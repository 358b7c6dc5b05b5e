"""Section 3's sentences about three games in two variables.

`rates` has a row for each game and α, and a column for each method: the factor by which a step
changes the distance from the origin. `reach` is the largest α at which a method converges on the
convex game.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import agreed
from common.experiments.judging.exact import to_rounding
from common.repro import Verdict

claims = Claims(settings=["inner_tol"])
BILINEAR, CONVEX, CONCAVE = "αxy", "α(x² − y²)", "α(y² − x²)"
_SOURCE = "Section 3"


def _diverging(rates: pd.Series) -> set[str]:
    return set(rates.index[rates >= 1])


def _only(name: str) -> Callable[[pd.Series], bool]:
    return lambda rates: set(rates.index[rates < 1]) == {name}


_SENTENCES: dict[str, tuple[str, int, str, Callable[[pd.Series], bool]]] = {
    "cgd-bilinear-1": (
        BILINEAR,
        1,
        "the competitive term cures cycling: all but GDA converge, SGA and ConOpt fastest",
        lambda r: _diverging(r) == {"GDA"} and {*r.nsmallest(2).index} == {"SGA", "ConOpt"},
    ),
    "cgd-bilinear-3": (
        BILINEAR,
        3,
        "OGDA diverges, and SGA and ConOpt oscillate",
        lambda r: r.OGDA > 1 and r.SGA == r.ConOpt == 1,
    ),
    "cgd-bilinear-6": (BILINEAR, 6, "all but CGD diverge", _only("CGD")),
    "cgd-convex-1": (
        CONVEX,
        1,
        "all converge, ConOpt fastest and OGDA slowest",
        lambda r: r.max() < 1 and (r.idxmin(), r.idxmax()) == ("ConOpt", "OGDA"),
    ),
    "cgd-convex-3": (
        CONVEX,
        3,
        "OGDA and ConOpt diverge, and the rest converge",
        lambda r: _diverging(r) == {"OGDA", "ConOpt"},
    ),
    "cgd-convex-6": (
        CONVEX,
        6,
        "all diverge, ConOpt faster than GDA",
        lambda r: r.min() > 1 and r.ConOpt > r.GDA,
    ),
    "cgd-concave-1": (
        CONCAVE,
        1,
        "ConOpt converges to the spurious point, and the rest, SGA too, leave it",
        _only("ConOpt"),
    ),
    "cgd-concave-3": (CONCAVE, 3, "ConOpt diverges as well", lambda r: r.min() > 1),
    "cgd-concave-6": (CONCAVE, 6, "ConOpt diverges as well", lambda r: r.min() > 1),
}


def as_described(rates: pd.DataFrame, row: tuple[str, int], test: Callable[..., bool]) -> Outcome:
    """A method converges if its factor a step is below 1, orbits at 1 and diverges above it."""
    found = rates.loc[row]
    measured = "factor a step: " + ", ".join(f"{name} {rate:.3g}" for name, rate in found.items())
    return Outcome(Verdict.of(test(found)), measured, "exact")


for _id, (_f, _alpha, _words, _test) in reversed(_SENTENCES.items()):
    claims.add(
        _id,
        source=_SOURCE,
        statement=f"On {_f} with α = {_alpha}, at a step size of 0.2: {_words}",
        row=(_f, _alpha),
        test=_test,
    )(as_described)


@claims.add("cgd-gda-bilinear", source=_SOURCE, statement="GDA fails on xy at any step size")
def gda_always_fails(gda_factors: Sequence[float]) -> Outcome:
    """Its factor a step is above 1 at every step size that we try."""
    least = min(gda_factors)
    return Outcome(Verdict.of(least > 1), f"least factor 1 + {least - 1:.0e}", "η from 0.001 to 10")


@claims.add(
    "cgd-sga-conopt", source="Figure 2", statement="SGA and ConOpt coincide on a bilinear game"
)
def coincide(paths: Mapping[tuple[str, int, str], np.ndarray]) -> Outcome:
    """Their iterates agree to rounding."""
    alphas = {alpha for _, alpha, _ in paths}
    gap = max(
        abs(paths[BILINEAR, a, "SGA"] / paths[BILINEAR, a, "ConOpt"] - 1).max() for a in alphas
    )
    return Outcome(to_rounding(gap), f"relative gap {gap:.0e}", "exact")


@claims.add(
    "cgd-interaction",
    source=_SOURCE,
    statement="On αxy, a large α breaks the other methods, and only speeds CGD up",
)
def interaction_helps(rates: pd.DataFrame) -> Outcome:
    """On αxy, CGD's factor falls as α grows, and at α = 6 it alone converges."""
    own = rates.loc[BILINEAR]["CGD"]
    return Outcome(
        Verdict.of(own.is_monotonic_decreasing and _only("CGD")(rates.loc[BILINEAR, 6])),
        "CGD's factor at α = 1, 3, 6: " + ", ".join(f"{rate:.3g}" for rate in own),
        "exact",
    )


@claims.add(
    "cgd-conopt-radius",
    source=_SOURCE,
    statement="On α(y² − x²) with α = 3 and 6, ConOpt diverges because the origin's radius of "
    "attraction shrinks",
)
def radius_shrinks(close_factors: Sequence[float]) -> Outcome:
    """As printed, ConOpt converges from a start of 1e-12. The game is linear, so a radius is
    infinite or zero, and the correction is that it has shrunk to zero."""
    measured = "from 1e-12 the factors are {:.3g} and {:.3g}".format(*close_factors)
    return Outcome(Verdict.of(max(close_factors) < 1, min(close_factors) > 1), measured, "exact")


def _ranges(reach: Mapping[str, float]) -> tuple[str, str]:
    each = ", ".join(f"{alpha:.1f} ({name})" for name, alpha in reach.items())
    return f"converges up to α = {each}", "α in steps of 0.4"


@claims.add(
    "cgd-ogda-range",
    source=_SOURCE,
    statement="OGDA converges on α(x² − y²) for a smaller range of α than GDA and SGA",
)
def optimism_narrows(reach: Mapping[str, float]) -> Outcome:
    """The largest α at which it converges is below both of theirs."""
    return Outcome(Verdict.of(reach["OGDA"] < min(reach["GDA"], reach["SGA"])), *_ranges(reach))


@claims.add(
    "cgd-ogda-leaves",
    source=_SOURCE,
    statement="On α(y² − x²), OGDA leaves the origin only slightly faster than GDA",
)
def leaves_slightly_faster(rates: pd.DataFrame) -> Outcome:
    """Its exponent is above GDA's at each α, and below both twice and three times that."""
    faster = np.log(rates.loc[CONCAVE]["OGDA"]) / np.log(rates.loc[CONCAVE]["GDA"])
    verdict = agreed(Verdict.of(faster.between(1, most).all()) for most in (2, 3))
    return Outcome(verdict, f"{faster.min():.2f} to {faster.max():.2f} times the exponent", "exact")


@claims.add(
    "cgd-consensus",
    source=_SOURCE,
    statement="On α(x² − y²), neither sign of the consensus term (ConOpt's, OGDA's) always helps",
)
def consensus_can_hurt(reach: Mapping[str, float]) -> Outcome:
    """ConOpt and OGDA each diverge at some α at which GDA converges."""
    return Outcome(Verdict.of(max(reach["OGDA"], reach["ConOpt"]) < reach["GDA"]), *_ranges(reach))
