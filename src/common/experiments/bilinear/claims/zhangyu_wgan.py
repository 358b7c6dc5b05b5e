"""Zhang and Yu's Figures 1 and 3: optimal rates, and the WGAN that learns a Gaussian's mean.

`growth` has a row for each seed and a column for each method: the squared distance to the saddle
point over the last fifth of a run, divided by that at the start.
"""

from typing import Any

import numpy as np
import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import (
    agreed,
    all_of,
    at_scale,
    comparable,
    describe_likeness,
    describe_ratio,
    exceeds,
)
from common.experiments.judging.exact import to_rounding
from common.repro import Verdict

claims = Claims()


def _at_authors_scale(outcome: Outcome, steps: int, batch_size: int) -> Outcome:
    full = steps >= 4096 and batch_size == 2048
    scale = f"{steps:,} steps, batch {batch_size}, {outcome.scale}"
    return at_scale(outcome._replace(scale=scale), None if full else "4,096 steps at batch 2,048")


@claims.add(
    "zhangyu-fig1-left",
    source="Figure 1, left",
    statement="Optimal EG, Jacobi OGD and GS OGD converge at the predicted rates",
    printed="equal",
)
def rates_as_predicted(rates: pd.DataFrame) -> Outcome:
    """The factor a step of each run is within both 0.005 and 0.02 of its spectral radius."""
    gap = abs(rates["predicted"] - rates["measured"]).max()
    verdict = agreed(Verdict.of(gap < limit) for limit in (0.005, 0.02))
    return Outcome(verdict, f"largest gap {gap:.0e}", "n = 5, κ = 3")


@claims.add(
    "zhangyu-E.1",
    source="Appendix E.1",
    statement="The WGAN is locally bilinear",
    printed="mixed derivative -1/4, the others 0",
)
def locally_bilinear(hessian: np.ndarray) -> Outcome:
    """The Hessian at the saddle point, from exact gradients, is the printed one to rounding."""
    error = abs(hessian + np.kron([[0, 1], [1, 0]], np.eye(2)) / 4).max()
    return Outcome(to_rounding(error), f"largest error {error:.0e}", "exact gradients")


@claims.add(
    "zhangyu-fig1-middle",
    source="Figure 1, middle",
    statement="On the WGAN that learns a mean, with alternating updates, Adam diverges, SGD goes "
    "around a limit cycle and EG converges",
)
def diverges_cycles_converges(growth: pd.DataFrame, steps: int, batch_size: int) -> Outcome:
    """At the authors' step sizes and lengths, t-tests over the seeds show that the squared distance
    grows under Adam and shrinks under EG, and that under SGD it stays within a factor of 1.5, and
    so of 2."""
    adam, sgd, eg = (growth[name] for name in ("GS Adam", "GS SGD", "GS EG"))
    outcome = Outcome(
        all_of([exceeds(adam), comparable(sgd, (1.5, 2)), exceeds(1 / eg)]),
        f"the squared distance to the solution grows by these factors: Adam "
        f"{describe_ratio(adam)}, SGD {describe_likeness(sgd)}, EG {describe_ratio(eg)}",
        f"seeds: {len(growth)}",
    )
    return _at_authors_scale(outcome, steps, batch_size)


@claims.add(
    "zhangyu-fig1-right",
    source="Figure 1, right",
    statement="On the WGAN that learns a mean, at equal αγ, EG with a small step α and a large "
    "trial step γ converges better",
)
def scaling_helps(growth: pd.DataFrame, steps: int, batch_size: int) -> Outcome:
    """A paired t-test over the seeds shows that the scaled form ends nearer."""
    ratios = growth["EG, α = γ = 0.2"] / growth["EG, α = 0.02, γ = 2"]
    measured = (
        f"the plain form's squared distance is {describe_ratio(ratios)} times the scaled one's"
    )
    outcome = Outcome(exceeds(ratios), measured, f"seeds: {len(growth)}")
    return _at_authors_scale(outcome, steps, batch_size)


_EVEN_IF: dict[str, Any] = {
    "source": "Figure 3",
    "statement": "On the WGAN that learns a mean, alternating (GS) updates converge even if the "
    "corresponding simultaneous (Jacobi) updates do not",
}


@claims.add("zhangyu-fig3-eg", **_EVEN_IF, printed="EG with γ = 0.2, α = 0.02", name="EG")
@claims.add(
    "zhangyu-fig3-ogd", **_EVEN_IF, printed="OGD with α = 0.2, β1 = 0.1, β2 = 0", name="OGD"
)
@claims.add(
    "zhangyu-fig3-momentum", **_EVEN_IF, printed="momentum with α = 0.08, β = -0.1", name="momentum"
)
def gauss_seidel_converges(name: str, orders: pd.DataFrame) -> Outcome:
    """At the saddle point the spectral radius is below 1 in the GS order, and not in Jacobi's. A
    setting in which both converge, which the caption allows, shows nothing either way."""
    jacobi, gs = orders.loc[f"Jacobi {name}"], orders.loc[f"GS {name}"]
    both = max(gs["spectral radius - 1"], jacobi["spectral radius - 1"]) < 0
    return Outcome(
        Verdict.INCONCLUSIVE if both else Verdict.of(gs["spectral radius - 1"] < 0),
        "both orders converge. " * bool(both)
        + "; ".join(
            f"{order}: radius - 1 = {row['spectral radius - 1']:.1e}, growth "
            f"{row['growth, exact']:.3g} with exact gradients and {row['growth, minibatches']:.3g} "
            "with minibatches"
            for order, row in (("GS", gs), ("Jacobi", jacobi))
        ),
        "exact, at the saddle point",
    )
