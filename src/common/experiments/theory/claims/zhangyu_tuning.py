"""Zhang and Yu on the fastest parameters: Section 4, and Appendices D and E."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import agreed, at_scale
from common.experiments.judging.exact import to_rounding
from common.repro import Verdict

claims = Claims()
_MARGINS = (0.001, 0.01, 0.05)


@claims.add(
    "zhangyu-thm4.1-jacobi-eg",
    source="Theorem 4.1",
    statement="The optimal parameters and rate of Jacobi EG",
    printed="(κ² - 1)/(κ² + 1)",
    name="Jacobi EG",
)
@claims.add(
    "zhangyu-thm4.1-gs-eg",
    source="Theorem 4.1",
    statement="The optimal parameters and rate of GS EG",
    printed="(κ² - 1)/(κ² + 1)",
    name="GS EG",
)
@claims.add(
    "zhangyu-thm4.2-jacobi-ogd",
    source="Theorem 4.2",
    statement="The optimal parameters and rate of Jacobi OGD with α = 2β",
    printed="equations 4.1 and 4.2",
    name="Jacobi OGD",
)
@claims.add(
    "zhangyu-thm4.2-gs-ogd",
    source="Theorem 4.2",
    statement="The optimal parameters and rate of GS OGD with β2 = 0",
    printed="√((κ² - 1)/(κ² + 1))",
    name="GS OGD",
)
def optimum_stands(optima: pd.DataFrame, name: str) -> Outcome:
    """The printed parameters give the printed 1 - r, and a global search does no better, to within
    each of 0.1%, 1% and 5%. A search that ends over 5% worse is too weak to confirm it."""
    rows = 1 - optima.loc[name]
    roots, search = (rows[each] / rows["printed rate"] - 1 for each in ("roots", "global search"))
    off = max(abs(roots).max(), search.max())
    verdict = agreed(Verdict.of(off < margin) for margin in _MARGINS)
    if verdict is Verdict.HOLDS and search.min() < -max(_MARGINS):
        verdict = Verdict.INCONCLUSIVE
    return Outcome(
        verdict,
        f"1 - r is within {abs(roots).max():.2%} of the roots, {abs(search).max():.2%} of a search",
        f"κ = {_listed(rows.index, 'g')}",
    )


@claims.add(
    "zhangyu-table2-jacobi-eg",
    source="Theorem 4.1, Table 2",
    statement="The best rate of Jacobi EG at large κ",
    printed="1 - 2/κ²",
    name="Jacobi EG",
    limit=2,
)
@claims.add(
    "zhangyu-table2-gs-eg",
    source="Theorem 4.1, Table 2",
    statement="The best rate of GS EG at large κ",
    printed="1 - 2/κ²",
    name="GS EG",
    limit=2,
)
@claims.add(
    "zhangyu-table2-jacobi-ogd",
    source="Theorem 4.2, Table 2",
    statement="The best rate of Jacobi OGD with α = 2β at large κ",
    printed="1 - 1/(6κ²)",
    name="Jacobi OGD",
    limit=1 / 6,
)
@claims.add(
    "zhangyu-table2-gs-ogd",
    source="Theorem 4.2, Table 2",
    statement="The best rate of GS OGD with β2 = 0 at large κ",
    printed="1 - 1/κ²",
    name="GS OGD",
    limit=1,
)
def constant_matches(
    constants: Mapping[str, float], large_kappa: float, name: str, limit: float
) -> Outcome:
    """At the printed parameters and a large κ, the roots give the printed κ²(1 - r), to within
    each of 0.1%, 1% and 5%."""
    outcome = Outcome(
        agreed(Verdict.of(abs(constants[name] / limit - 1) < margin) for margin in _MARGINS),
        f"1 - {constants[name]:.4f}/κ²",
        f"κ = {large_kappa:g}",
    )
    return at_scale(outcome, None if large_kappa >= 1000 else "κ = 1000 or more")


@claims.add(
    "zhangyu-thm4.2-ratio",
    source="Theorem 4.2",
    statement="The best Jacobi OGD with β1 = β2 has α ≤ 2β",
    printed="α / β ≤ 2",
)
def best_step_is_short(step_ratios: Mapping[float, float]) -> Outcome:
    """A global search over α and β ends at 0 < α ≤ 2β, to within each of 0.1%, 1% and 5%."""
    ratios = list(step_ratios.values())
    return Outcome(
        agreed(Verdict.of(min(ratios) > 0 and max(ratios) < 2 * (1 + each)) for each in _MARGINS),
        f"α / β = {_listed(ratios, '.3f')}",
        f"κ = {_listed(step_ratios, 'g')}",
    )


@claims.add(
    "zhangyu-E.4-jacobi-ogd",
    source="Appendix E.4, Algorithm 1",
    statement="The best Jacobi OGD on a grid, at σ = 1",
    printed="α = 0.7, β = 0.1 and 0.6, rate 0.6",
    name="Jacobi OGD",
    expected=(0.7, 0.1, 0.6, 0.6),
)
@claims.add(
    "zhangyu-E.4-gs-ogd",
    source="Appendix E.4, Algorithm 1",
    statement="The best GS OGD on a grid, at σ = 1",
    printed="α = 1.4, β = 0 and 0.7, rate 1/(5√2)",
    name="GS OGD",
    expected=(1.4, 0.0, 0.7, 1 / (5 * 2**0.5)),
)
@claims.add(
    "zhangyu-E.4-gs-momentum",
    source="Appendix E.4, Algorithm 1",
    statement="The best GS momentum on a grid, at σ = 1",
    printed="α = 1.8, β = -0.1 and -0.05, rate 0.5",
    name="GS momentum",
    expected=(1.8, -0.1, -0.05, 0.5),
)
def grid_search_matches(grid_optima: pd.DataFrame, name: str, expected: Sequence[float]) -> Outcome:
    """A search of the paper's grid ends at the printed parameters and rate, in either order of the
    two β."""
    found = grid_optima.loc[name].to_numpy()
    return Outcome(
        to_rounding(abs(found - expected).max()),
        "α = {:g}, β = {:g} and {:g}, rate {:.6f}".format(*found),
        "the paper's grid",
    )


@claims.add(
    "zhangyu-eq4.3",
    source="Equation 4.3",
    statement="At α = 1/2, Jacobi OGD is faster with β = 1/3 than with 1/4",
    printed="0.966, 0.956",
    place="Equation 4.3",
    expected=(0.966, 0.956),
    digits=3,
)
@claims.add(
    "zhangyu-E.3",
    source="Appendix E.3",
    statement="Jacobi OGD can be faster than Gauss-Seidel OGD",
    printed="0.790283, 0.816572",
    place="Appendix E.3",
    expected=(0.790283, 0.816572),
    digits=6,
)
@claims.add(
    "zhangyu-E.4-zero",
    source="Appendix E.4",
    statement="Gauss-Seidel OGD can have radius 0 on one singular value",
    printed="0",
    place="Appendix E.4",
    expected=(0,),
    digits=6,
)
@claims.add(
    "zhangyu-D.1-zero",
    source="Appendix D.1",
    statement="EG can have radius 0 at σ = 1: β = 1 ± α (Jacobi), β = 1 and 1 - α² (GS)",
    printed="0, 0",
    place="Appendix D.1",
    expected=(0, 0),
    digits=6,
)
def digits_match(
    examples: Mapping[str, Sequence[float]], place: str, expected: Sequence[float], digits: int
) -> Outcome:
    """The roots give each printed radius to its last digit, and a zero to six digits."""
    found = tuple(round(radius, digits) for radius in examples[place])
    return Outcome(Verdict.of(found == tuple(expected)), _listed(found, "g"), "exact")


@claims.add(
    "zhangyu-fig7",
    source="Figure 7",
    statement="At radius 0.8 OGD's Gauss-Seidel region is larger, but misses part of Jacobi's",
    printed="larger; not contained",
)
def larger_but_not_containing(contours: Mapping[str, Mapping[str, np.ndarray]]) -> Outcome:
    """On a grid that holds both regions, Gauss-Seidel has a radius below 0.8 at more points, and
    Jacobi alone has at some. A grid that finds no such point may be too coarse to tell."""
    jacobi, seidel = (contours[name]["radius"] < 0.8 for name in ("Jacobi OGD", "GS OGD"))
    larger, missed = seidel.sum() > jacobi.sum(), (jacobi & ~seidel).sum()
    return Outcome(
        Verdict.INCONCLUSIVE if larger and not missed else Verdict.of(larger),
        f"{seidel.sum()} points against {jacobi.sum()}, of which it misses {missed}",
        "{} x {} grid".format(*jacobi.shape),
    )


def _listed(numbers: Iterable[float], form: str) -> str:
    return ", ".join(format(number, form) for number in numbers)
