"""The exact statements of Schäfer and Anandkumar: the local game, Figure 1 and the theorems."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import all_of
from common.experiments.judging.exact import to_rounding
from common.repro import Verdict

claims = Claims()
Columns = Mapping[str, np.ndarray]


def _games(count: int) -> str:
    return f"{count:,} random games"


@claims.add(
    "cgd-thm2.1",
    source="Theorem 2.1",
    statement="CGD's step is the only Nash equilibrium of the local bilinear game, even if the "
    "players may move at random",
)
def is_the_equilibrium(local: pd.DataFrame) -> Outcome:
    """The step is equation 3, a numerical search finds no better move for either player, and every
    lottery around the step costs more."""
    regret, lottery = local[["regret", "equation 3"]].max().max(), local["loss by mixing"].min()
    return Outcome(
        all_of([to_rounding(regret), Verdict.of(lottery > 0)]),
        f"largest regret {local['regret'].max():.0e} (LCGD's median: "
        f"{local['regret of LCGD'].median():.0e}); a lottery costs at least {lottery:.0e} more",
        _games(len(local)),
    )


@claims.add(
    "cgd-eq4",
    source="Equation 4",
    statement="CGD's step solves one block system",
    column="equation 4",
)
@claims.add(
    "cgd-series",
    source="Section 2",
    statement="The first two partial sums of the series for CGD's inverse give GDA and LCGD",
    column="series",
)
@claims.add(
    "cgd-one-solve",
    source="Section 4",
    statement="One GMRES solve and a best response give both of CGD's moves in a general-sum game",
    column="equation 3",
)
@claims.add(
    "cgd-rmsprop",
    source="Appendix B.2",
    statement="RMSProp's CGD is the equilibrium of the local game with rescaled penalties",
    column="regret with RMSProp",
)
def is_exact(column: str, local: pd.DataFrame) -> Outcome:
    """The library's step agrees with the formula, computed with dense matrices, to rounding."""
    worst = local.max()
    corrected = worst.get(f"{column} times lr", np.inf)
    measured = f"relative error up to {worst[column]:.1g}"
    if corrected < np.inf:
        measured += f" as printed, {corrected:.0e} corrected"
    return Outcome(to_rounding(worst[column], corrected), measured, _games(len(local)))


@claims.add(
    "cgd-fig1",
    source="Figure 1",
    statement="GDA, LCGD, SGA, ConOpt and CGD are the printed subsets of four terms",
)
def rules_match(errors: pd.DataFrame) -> Outcome:
    """Each method's step on a random cubic game is its printed line, to rounding."""
    worst = errors.drop("OGDA").max().max()
    return Outcome(to_rounding(worst), f"relative error up to {worst:.0e}", "exact")


@claims.add(
    "cgd-ogda-expansion",
    source="Section 3",
    statement="To leading order OGDA adds the competitive term and the opposite of consensus",
)
def optimism_matches(errors: pd.DataFrame) -> Outcome:
    """What the printed line leaves out is nearer to order η² than to order η."""
    order = np.polyfit(np.log(list(errors.columns)), np.log(errors.loc["OGDA"].to_list()), 1)[0]
    return Outcome(Verdict.of(order > 1.5), f"the remainder is of order η^{order:.2f}", "exact")


@claims.add(
    "cgd-thm2.2",
    source="Theorem 2.2",
    statement="A step of CGD lowers the squared gradient norm by a stated amount, in which "
    "we read the undefined h± as the paper's φ(λ) = 2λ − |λ|",
)
def bound_is_kept(violations: pd.DataFrame, excess: float, trials: int) -> Outcome:
    """No game within the theorem's conditions breaks the bound, and neither does f = x²/2."""
    broken = violations.sum()
    return Outcome(
        Verdict.of(broken["as printed"] == 0 and excess <= 0, broken["both corrections"] == 0),
        "games that break the bound: "
        + ", ".join(f"{count} {form}" for form, count in broken.items()),
        _games(len(violations) * trials),
    )


@claims.add(
    "cgd-cor2.2.1",
    source="Corollary 2.2.1",
    statement="If the matrix in Theorem 2.2's bound is at least α everywhere, CGD converges with "
    "exponent α",
)
def exponent_is_reached(everywhere: Columns) -> Outcome:
    """On every game the squared gradient norm falls at least as fast as exp(-αk)."""
    margin = (everywhere["exponent"] / everywhere["alpha"]).min()
    measured = f"the exponent is at least {margin:.2f} α"
    return Outcome(Verdict.of(margin >= 1), measured, _games(len(everywhere["alpha"])))


@claims.add(
    "cgd-thm2.3",
    source="Theorem 2.3",
    statement="CGD converges near a critical point at which the matrix in Theorem 2.2's bound is "
    "positive definite",
)
def converges_nearby(nearby: Mapping[str, Columns]) -> Outcome:
    """No run from near such a point diverges. With the bound, none is slower than the factor
    1 - λmin/4 of the proof."""
    within, without = nearby["with the bound"], nearby["without it"]
    slow = (within["factor"] > 1 - within["lambda_min"] / 4).sum()
    lost = (without["factor"] >= 1).sum()
    return Outcome(
        Verdict.of(slow + lost == 0, slow == 0),
        f"without the bound {lost} runs diverge; with it {slow} are slower than 1 − λmin/4",
        f"{_games(len(within['factor']))} each",
    )
