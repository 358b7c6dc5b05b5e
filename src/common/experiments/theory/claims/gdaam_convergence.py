"""The GDA-AM paper's theorems on functions that are not quadratic: Appendices C.4 and C.5."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.repro import Verdict

claims = Claims()
_RESTARTS = ("p = 1, emptied", "p = 1, authors' restart")
_TAIL = 40


@claims.add(
    "gdaam-thmC.4",
    source="Theorem C.4",
    statement="The limit points of GDA-AM include the local minimax points",
    printed="all",
)
def minimax_points_attract(attraction: pd.DataFrame) -> Outcome:
    """Each local minimax point, Nash or not, is reached from a start about 1e-3, 1e-6 or 1e-9
    away. The theorem is local, and leaves us to choose a table that spans the space."""
    reached = attraction["reached"][attraction["kind"].isin(["local_nash", "local_minimax"])]
    return Outcome(
        Verdict.of(reached.all()) if len(reached) else Verdict.INCONCLUSIVE,
        f"{reached.sum()} of {len(reached)} reached from nearby",
        f"{len(attraction)} random cubics",
    )


@claims.add(
    "gdaam-thmC.6",
    source="Theorem C.6",
    statement="GDA-AM converges on strongly convex, strongly concave functions",
    printed="always",
)
def converges_in_the_valley(valley: Sequence[Mapping[str, np.ndarray]]) -> Outcome:
    """It fails only if, at a step size where plain GDA converges, the printed algorithm settles
    into a cycle away from the Nash point from every start and in both orders, with the table
    emptied and with the authors' restart alike. It holds if all those runs converge."""
    runs = [each[restart] for each in valley for restart in _RESTARTS]
    cycling = sum(map(_cycles, runs))
    if all(map(_converges, runs)):
        verdict = Verdict.HOLDS
    elif cycling == len(runs) and all(_converges(each["GDA"]) for each in valley):
        verdict = Verdict.FAILS
    else:
        verdict = Verdict.INCONCLUSIVE
    nearest = min(np.linalg.norm(run[-_TAIL:], axis=1).min() for run in runs)
    larger = sum(_converges(each["p = 10, authors' window"]) for each in valley)
    return Outcome(
        verdict,
        f"on f = x²/200 + √(1 + x²) + xy/100 - y²/2 with a table of p = 1, {cycling} of "
        f"{len(runs)} runs cycle, over both ways to restart, and end {nearest:.2g} or more from "
        f"the solution; with p = 10, {larger} of {len(valley)} converge",
        "one function",
    )


def _converges(run: np.ndarray) -> bool:
    return bool(np.linalg.norm(run[-1]) < 1e-6)


def _cycles(run: np.ndarray) -> bool:
    """Whether the last iterates keep away from 0 and repeat earlier ones."""
    earlier, last = np.split(run, [-_TAIL])
    repeats = np.linalg.norm(last[:, None] - earlier, axis=-1).min(axis=1, initial=np.inf) < 1e-6
    return bool(repeats.all() and np.linalg.norm(last, axis=1).min() > 1e-3)


@claims.add(
    "gdaam-thmC.9",
    source="Theorem C.9",
    statement="Stochastic GDA-AM needs O(ε^-4) gradients on a convex-nonconcave function",
    printed="O(ε^-4)",
)
def no_run_can_decide() -> Outcome:
    """A bound without a constant can be neither met nor broken by a finite run."""
    return Outcome(
        Verdict.NOT_RUN,
        "it needs a constant, and the paper's damped, safeguarded variant specified in full",
        "none",
    )
