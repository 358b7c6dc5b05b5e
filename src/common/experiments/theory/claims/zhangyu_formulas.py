"""Zhang and Yu's formulas against the iterates: polynomials, splittings and singular games."""

from collections.abc import Callable, Sequence

import pandas as pd

from common.experiments.judging.claims import Claims, Outcome, Rule
from common.experiments.judging.exact import to_rounding
from common.repro import Verdict

claims = Claims()


def _splitting(id: str, method: str) -> Callable[[Rule], Rule]:
    equation = id.removeprefix("zhangyu-eq")
    return claims.add(
        id,
        source=f"Equation {equation}",
        statement=f"On a bilinear game, {method} is the iteration M z(t+1) = N z(t) + P z(t-1) + d",
        printed=f"the matrices M, N and P of equation {equation}",
        equation=equation,
    )


@claims.add(
    "zhangyu-polynomials",
    source="Equations 3.1-3.3, 3.6, 3.7, 3.10, 3.11",
    statement="The characteristic polynomials of GD, EG, OGD and momentum in both orders",
    printed="8 polynomials",
)
def polynomials_vanish(polynomial_errors: Sequence[float]) -> Outcome:
    """Each printed polynomial, as a recurrence, fits the iterates of a run but for rounding, with
    all four parameters different."""
    worst = max(polynomial_errors)
    return Outcome(to_rounding(worst), f"largest residual on the iterates {worst:.0e}", "exact")


@claims.add(
    "zhangyu-thm2.3",
    source="Theorem 2.3",
    statement="Going from Jacobi to Gauss-Seidel order multiplies the lower blocks of a linear "
    "method's characteristic polynomial by λ",
    printed="p(λ, λ)",
)
def sweep_has_that_polynomial(sweep_errors: Sequence[float]) -> Outcome:
    """On random recurrences with several blocks and lags, p(λ, λ) is the characteristic polynomial
    of a real sweep, but for rounding."""
    worst = max(sweep_errors)
    return Outcome(
        to_rounding(worst), f"largest relative gap {worst:.0e}", f"{len(sweep_errors)} recurrences"
    )


@_splitting("zhangyu-eqF.3", "Jacobi GD")
@_splitting("zhangyu-eqF.4", "Jacobi EG")
@_splitting("zhangyu-eqF.6", "Jacobi OGD")
@_splitting("zhangyu-eqF.7", "Jacobi momentum")
@_splitting("zhangyu-eqF.9", "Gauss-Seidel GD")
@_splitting("zhangyu-eqF.10", "Gauss-Seidel EG")
@_splitting("zhangyu-eqF.12", "Gauss-Seidel OGD")
@_splitting("zhangyu-eqF.13", "Gauss-Seidel momentum")
def splitting_fits(splittings: pd.DataFrame, equation: str) -> Outcome:
    """The iterates of a run satisfy the splitting but for rounding, with all four parameters
    different. The correction exchanges β1 and β2, to agree with the paper's equation C.5."""
    before, after = splittings.loc[equation, ["as printed", "β1 and β2 exchanged"]].iloc[0]
    verdict = to_rounding(before, corrected=after)
    repair = "" if verdict is Verdict.HOLDS else f" as printed, {after:.0e} with β1, β2 exchanged"
    return Outcome(verdict, f"error {before:.0e}{repair}", "n = 3")


@claims.add(
    "zhangyu-G-rate",
    source="Appendix G",
    statement="A singular game has the rate of its non-zero singular values",
    printed="equal",
)
def singular_rate_is_the_radius(singular: pd.DataFrame) -> Outcome:
    """A run of extragradient nears its limit at the radius of the non-zero singular values, but for
    rounding."""
    gap = abs(singular["spectral radius"] - singular["rate of solve"]).max()
    return Outcome(to_rounding(gap), f"largest gap {gap:.0e}", f"{len(singular)} games of rank 3")


@claims.add(
    "zhangyu-eqG.4",
    source="Equations G.4, G.5",
    statement="On a singular bilinear game, a method's limit is a projection of its start",
    printed="x onto the null space of E",
)
def limit_is_the_projection(singular: pd.DataFrame) -> Outcome:
    """A run ends at the projection, but for rounding. The correction transposes E, to agree with
    the paper's equation G.3."""
    before, after = singular[["x from equation G.4", "from the nearest saddle"]].max()
    return Outcome(
        to_rounding(before, corrected=after),
        f"misses by {before:.2g} as printed, by {after:.0e} with E transposed",
        f"{len(singular)} games of rank 3",
    )
