"""Zhang and Yu on when a method converges: Sections 2 and 3, and their appendices."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import agreed, all_of
from common.experiments.judging.exact import to_rounding
from common.repro import Verdict

claims = Claims()


@claims.add(
    "zhangyu-thm2.1",
    source="Theorem 2.1",
    statement="A linear method converges if and only if its spectral radius is below 1, and that "
    "is its rate",
    printed="equal",
)
def rate_is_the_radius(rates: pd.DataFrame) -> Outcome:
    """The factor a step over the second half of a run of t steps is the spectral radius, to within
    each of 1/t, 2/t and 5/t. A start's share of each root blurs it by that order."""
    gap = abs(rates["spectral radius"] - rates["rate of solve"])
    return Outcome(
        agreed(Verdict.of((gap < slack / rates["steps"]).all()) for slack in (1, 2, 5)),
        f"largest gap {gap.max():.1e} over {len(gap)} methods",
        f"up to {rates['steps'].max():g} steps",
    )


@claims.add(
    "zhangyu-thm2.2",
    source="Theorem 2.2",
    statement="Schur's determinants decide stability",
    printed="Q has a(n-i+j) at (i, j)",
)
def schur_decides(disagreements: Mapping[str, int], polynomials: int) -> Outcome:
    """The test never disagrees with the roots of random polynomials. The printed index runs past
    the last coefficient, where we read zeros; the correction is what Appendix B.2 uses."""
    before, after = disagreements["Theorem 2.2"], disagreements["Theorem 2.2, corrected"]
    return Outcome(
        Verdict.of(before == 0, corrected=after == 0),
        f"{before} disagreements as printed, {after} with a(n+i-j)",
        f"{polynomials:,} polynomials of each degree",
    )


@claims.add(
    "zhangyu-cor2.1",
    source="Corollary 2.1",
    statement="The inequalities for degrees 2, 3 and 4 decide stability",
    printed="if and only if",
    test="Corollary 2.1",
)
@claims.add(
    "zhangyu-thmC.1",
    source="Theorem C.1",
    statement="Cheng and Chiou's inequalities decide a quartic's stability",
    printed="if and only if",
    test="Theorem C.1",
)
@claims.add(
    "zhangyu-lem4.1",
    source="Lemma 4.1",
    statement="p is r-Schur stable if and only if p(rλ) is Schur stable",
    printed="if and only if",
    test="Lemma 4.1",
)
@claims.add(
    "zhangyu-corD.1",
    source="Corollary D.1",
    statement="The rescaled inequalities decide r-Schur stability",
    printed="if and only if",
    test="Corollary D.1",
)
def agrees_with_the_roots(disagreements: Mapping[str, int], polynomials: int, test: str) -> Outcome:
    """The test never disagrees with the roots of random polynomials, about half of them stable."""
    return Outcome(
        Verdict.of(disagreements[test] == 0),
        f"{disagreements[test]} disagreements with the roots",
        f"{polynomials:,} polynomials of each degree",
    )


@claims.add(
    "zhangyu-thm3.1",
    source="Theorem 3.1",
    statement="Neither GD converges: Jacobi always diverges, and Gauss-Seidel can cycle",
    printed="radius > 1; radius ≥ 1",
)
def descent_never_converges(radii: Mapping[str, Sequence[float]]) -> Outcome:
    """Over random step sizes, every Jacobi radius is above 1, and the least Gauss-Seidel radius is
    1 but for rounding."""
    jacobi, seidel = radii["Jacobi GD"][0], radii["GS GD"][0]
    return Outcome(
        all_of([Verdict.of(jacobi > 1), to_rounding(abs(seidel - 1))]),
        f"the least radii, minus 1, are {jacobi - 1:.0e} and {seidel - 1:.0e}",
        "steps from 0.001 to 1000",
    )


@claims.add(
    "zhangyu-thmA.1",
    source="Theorem A.1",
    statement="The proximal point method always converges linearly",
    printed="radius < 1",
)
def proximal_point_converges(radii: Mapping[str, Sequence[float]]) -> Outcome:
    """Over random step sizes, every radius is below 1."""
    largest = radii["proximal point"][1]
    return Outcome(
        Verdict.of(largest < 1),
        f"the largest radius, minus 1, is {largest - 1:.1e}",
        "steps from 0.001 to 1000",
    )


@claims.add(
    "zhangyu-thm3.2",
    source="Theorem 3.2",
    statement="On a bilinear game, EG converges just where the printed inequalities hold",
    printed="if and only if",
    kind="EG",
)
@claims.add(
    "zhangyu-thm3.3",
    source="Theorem 3.3",
    statement="On a bilinear game, OGD converges just where the printed inequalities hold",
    printed="if and only if",
    kind="OGD",
)
@claims.add(
    "zhangyu-thm3.4",
    source="Theorem 3.4",
    statement="On a bilinear game, momentum converges just where the printed inequalities hold",
    printed="if and only if",
    kind="momentum",
)
def region_is_exact(regions: pd.DataFrame, kind: str) -> Outcome:
    """The inequalities, as printed, agree with the roots at every random setting."""
    row = regions.loc[kind]
    wrong = row["against the theorem"]
    return Outcome(Verdict.of(wrong == 0), f"{wrong} disagreements with the roots", _scale(row))


@claims.add(
    "zhangyu-thm3.2-inclusion",
    source="Theorem 3.2, Table 1",
    statement="If β1 + β2 + α² < 2/σ1², Gauss-Seidel EG's region strictly includes Jacobi's",
    printed="yes",
    part="EG, β1 + β2 + α² < 2",
)
@claims.add(
    "zhangyu-thm3.3-inclusion",
    source="Theorem 3.3, Table 1",
    statement="Gauss-Seidel OGD's region strictly includes Jacobi's",
    printed="yes",
    part="OGD",
)
def inclusion_is_strict(regions: pd.DataFrame, part: str) -> Outcome:
    """One setting where only Jacobi converges refutes it. To hold, it also needs one where only
    Gauss-Seidel does."""
    row = regions.loc[part]
    seidel, jacobi = row["only GS"], row["only Jacobi"]
    return Outcome(
        Verdict.of(jacobi == 0) if jacobi or seidel else Verdict.INCONCLUSIVE,
        f"only Gauss-Seidel converges at {seidel} settings, only Jacobi at {jacobi}",
        _scale(row),
    )


@claims.add(
    "zhangyu-C.3-inclusion",
    source="Appendix C.3",
    statement="If β1 + β2 < 4/(3σ1²), Gauss-Seidel EG's region includes Jacobi's",
    printed="yes",
)
def inclusion_for_small_weights(regions: pd.DataFrame) -> Outcome:
    """There is no setting where only Jacobi converges. The paper asks only the α to be positive;
    the correction asks for β1, β2 ≥ 0."""
    row = regions.loc["EG, β1 + β2 < 4/3"]
    any_sign, positive = row["only Jacobi"], regions.loc[f"{row.name}, both ≥ 0", "only Jacobi"]
    return Outcome(
        Verdict.of(any_sign == 0, corrected=positive == 0),
        f"only Jacobi converges at {any_sign} settings, and at {positive} with β1, β2 ≥ 0",
        _scale(row),
    )


@claims.add(
    "zhangyu-thm3.4-negative",
    source="Theorem 3.4, Table 1",
    statement="Momentum converges only when alternating, and with a negative β",
    printed="min(β1, β2) < 0",
)
def momentum_must_be_negative(regions: pd.DataFrame) -> Outcome:
    """No Jacobi setting converges, and no Gauss-Seidel setting with β1, β2 ≥ 0."""
    jacobi = regions.loc["momentum", ["both converge", "only Jacobi"]].sum()
    positive = regions.loc["momentum, both ≥ 0", ["both converge", "only GS"]].sum()
    return Outcome(
        Verdict.of(jacobi == 0 and positive == 0),
        f"{jacobi} Jacobi settings converge, and {positive} Gauss-Seidel ones with β1, β2 ≥ 0",
        _scale(regions.loc["momentum"]),
    )


@claims.add(
    "zhangyu-C.3-example",
    source="Appendix C.3",
    statement="At βσ² = 3/2, Jacobi EG takes the larger steps",
    printed="α²σ² < 3/4 and 1/4",
)
def step_limits_match(step_limits: Sequence[float]) -> Outcome:
    """The largest steps that converge are the printed ones, to the spacing of the grid."""
    return Outcome(
        Verdict.of(np.allclose(np.sqrt(step_limits), np.sqrt([3 / 4, 1 / 4]), atol=1e-4)),
        "α²σ² < {:.3f} and {:.3f}".format(*step_limits),
        "steps 0.0001 apart",
    )


def _scale(row: pd.Series) -> str:
    return f"{row['settings']:,} random settings"
