"""What Schäfer and Anandkumar say about the inner solve, and about the price of a step."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import agreed
from common.experiments.judging.exact import to_rounding
from common.repro import Verdict

claims = Claims()
Systems = Sequence[tuple[np.ndarray, float]]  # the inner matrix, and η times the norm of Dxy f
_STATED = {"OGDA": 2, "SGA": 4, "ConOpt": 6, "CGD": 4}
_SYSTEMS = "3 games, η = 0.1, 1, 10"


@claims.add(
    "cgd-covariance-game",
    source="Appendix B.1",
    statement="The covariance game is solved where its residual vanishes",
)
def solved_at_the_truth(gradients: tuple[float, float]) -> Outcome:
    """The gradient vanishes at (0, U), to rounding."""
    measured = "gradient norm at (0, U): {:.3g} as printed, {:.0e} corrected".format(*gradients)
    return Outcome(to_rounding(*gradients), measured, "exact")


@claims.add(
    "cgd-inner-adapts",
    source="Section 4",
    statement="CGD's inner iterations adapt to the difficulty, and an easy step is LCGD's",
)
def iterations_adapt(inner: pd.DataFrame) -> Outcome:
    """The iterations a step grow with η. At the smallest η there is at most one, and the step is
    within 1e-4 of LCGD's."""
    cost, distance = inner["iterations a step, warm"], inner.iloc[0, -1]
    return Outcome(
        Verdict.of(cost.is_monotonic_increasing and cost.iloc[0] <= 1 and distance < 1e-4),
        f"{cost.min():.1f} to {cost.max():.1f} iterations a step as η grows; {distance:.0e} from "
        "LCGD at the smallest",
        "100 steps of covariance estimation",
    )


@claims.add(
    "cgd-warm-start",
    source="Section 4",
    statement="Starting CGD's inner solve from the last step's answer can lower its cost",
)
def warm_start_can_help(inner: pd.DataFrame) -> Outcome:
    """At some step size it saves iterations. The authors do not count its first residual, which
    costs as much as one iteration, so the verdict must be the same with that cost and without."""
    saved = inner["iterations a step, cold"] - inner["iterations a step, warm"]
    return Outcome(
        agreed(Verdict.of(saved.max() > cost) for cost in (0, 1)),
        f"it saves up to {saved.max():.2f} iterations a step, and its residual costs one",
        "100 steps of covariance estimation",
    )


@claims.add(
    "cgd-counts",
    source="Appendix B.1",
    statement="A step takes the printed number of gradients and Hessian products, and CGD's 2 more "
    "for each inner iteration",
    printed="OGDA 2, SGA 4, ConOpt 6, CGD 4",
)
def counts_match(counts: Mapping[str, int]) -> Outcome:
    """The gradients and Hessian products of a second step, as counted, are the printed ones."""
    corrected = _STATED | {"CGD": 6, "cold CGD": 4}
    return Outcome(
        Verdict.of(_STATED.items() <= counts.items(), corrected.items() <= counts.items()),
        ", ".join(f"{name} {count}" for name, count in counts.items()),
        "exact",
    )


@claims.add(
    "cgd-positive-definite",
    source="Section 4",
    statement="In a zero-sum game the matrix that CGD inverts is symmetric positive definite",
)
def positive_definite(systems: Systems) -> Outcome:
    """Each matrix, built from autograd's products, is symmetric with positive eigenvalues."""
    least = min(np.linalg.eigvalsh(matrix)[0] for matrix, _ in systems)
    symmetric = all(np.allclose(matrix, matrix.T) for matrix, _ in systems)
    return Outcome(Verdict.of(least > 0 and symmetric), f"least eigenvalue {least:.4f}", _SYSTEMS)


@claims.add(
    "cgd-condition",
    source="Section 2",
    statement="In a zero-sum game the matrix that CGD inverts has a condition number of at most "
    "η²‖Dxy f‖²",
)
def well_conditioned(systems: Systems) -> Outcome:
    """No matrix's condition number exceeds the bound."""
    excess = max(np.linalg.cond(matrix) - strength**2 for matrix, strength in systems)
    verdict = Verdict.of(excess <= 0, excess <= 1 + 1e-9)
    return Outcome(
        verdict, f"the condition number exceeds the printed bound by up to {excess:.3f}", _SYSTEMS
    )


@claims.add(
    "cgd-finite-differences",
    source="Section 4",
    statement="Finite differences can stand in for CGD's Hessian products",
)
def differences_suffice(difference_error: float) -> Outcome:
    """The step from gradients alone is within both 1e-5 and 1e-2 of the step from autograd."""
    verdict = agreed(Verdict.of(difference_error < limit) for limit in (1e-5, 1e-2))
    return Outcome(verdict, f"the step's relative error is {difference_error:.0e}", "a cubic game")


@claims.add(
    "cgd-product-cost",
    source="Section 4",
    statement="A Hessian product costs little more than a gradient",
)
def products_are_cheap(product_cost: float) -> Outcome:
    """It takes less than both three and five times the arithmetic."""
    verdict = agreed(Verdict.of(product_cost <= most) for most in (3, 5))
    return Outcome(
        verdict, f"{product_cost:.2f} times the arithmetic", "the networks of the authors' GAN"
    )
