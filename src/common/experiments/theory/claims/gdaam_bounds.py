"""The GDA-AM paper's bounds on matrix games: Section 4, and Appendices C.1 to C.4.1."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import agreed, all_of
from common.experiments.judging.exact import to_rounding
from common.repro import Verdict

claims = Claims()


@claims.add(
    "gdaam-thm4.1",
    source="Theorem 4.1",
    statement="On a bilinear game, a cycle of simultaneous GDA-AM with table size p shrinks the "
    "distance to the solution by a Chebyshev factor",
    printed="degree p, for the distance",
)
def simultaneous_bound_holds(simultaneous: pd.DataFrame, cycle_scale: str) -> Outcome:
    """It is refuted only if no mixture at all of the first p + 1 GDA steps meets the bound, so that
    the way to restart cannot matter. The correction has the degree floor(p/2) of the proof's
    equation 28, is for the residual, and must hold in every cycle of the restarted GMRES that the
    proof analyses."""
    least, reached = (
        (simultaneous[each] / simultaneous["printed bound"]).max()
        for each in ("least possible distance", "distance")
    )
    share = (simultaneous["residual"] / simultaneous["corrected bound"]).max()
    return Outcome(
        agreed(Verdict.of(each <= 1, corrected=share <= 1) for each in (least, reached)),
        f"under any restart the distance can be {least:.3g} times the printed bound; GMRES's "
        f"residual is at most {share:.4f} times the bound of degree floor(p/2)",
        cycle_scale,
    )


@claims.add(
    "gdaam-thm4.1-step",
    source="Sections 4.2 and 4.4",
    statement="The rate of Theorem 4.1 does not depend on the step size",
    printed="independent of η",
)
def rate_ignores_the_step(by_step: pd.DataFrame) -> Outcome:
    """The factor of a cycle of restarted GMRES, whose rate the theorem gives, is the same at every
    step size but for rounding. The plain step that the printed algorithm adds is reported beside
    it; the paper's Section 5.1 grants that a large η sends runs astray."""
    factors, later = by_step["at the least residual"], by_step["a GDA step later"]
    spread = np.ptp(factors) / factors.mean()
    return Outcome(
        to_rounding(spread),
        f"relative spread {spread:.0e}; with the algorithm's last plain step the factor depends "
        f"on η, from {later.min():.2g} to {later.max():.2g}",
        f"η from {by_step.index.min():g} to {by_step.index.max():g}",
    )


@claims.add(
    "gdaam-fig2",
    source="Figure 2, Section 4.4",
    statement="The bound of GDA-AM is smaller than EG's",
    printed="smaller",
)
def bound_beats_extragradient(speeds: pd.DataFrame) -> Outcome:
    """At the figure's table sizes and every κ, even the corrected bound, spread over p + 1 steps,
    is faster than the exact rate of the paper's EG (equation 3) at its best step size."""
    speeds = speeds[speeds["p"] >= 10]  # the figure's tables, whatever a reader has added
    least = (speeds["corrected bound"] / speeds["EG"]).min()
    low, high = speeds[["κ", "p"]].min(), speeds[["κ", "p"]].max()
    return Outcome(
        Verdict.of(least > 1) if len(speeds) else Verdict.NOT_RUN,
        f"the corrected bound is at least {least:.1f} times as fast a step",
        f"κ from {low['κ']:g} to {high['κ']:g}, p from {low['p']:g} to {high['p']:g}",
    )


@claims.add(
    "gdaam-rem4.1.1",
    source="Remark 4.1.1",
    statement="The rate of EG and OG is 1 - c/κ(A'A) for the squared distance",
    printed="some c > 0, whatever the game",
)
def constant_stays_positive(remark: pd.DataFrame) -> Outcome:
    """The c of the exact long-run rate is positive and does not fade as κ grows: at the largest κ
    it keeps each of 10%, 50% and 90% of its value at the one before."""
    kept = (remark.iloc[-1] / remark.iloc[-2]).min()
    least = remark.min()
    return Outcome(
        agreed(Verdict.of(least.min() > 0 and kept > share) for share in (0.1, 0.5, 0.9)),
        " and ".join(f"c ≥ {c:.3f} for {name}" for name, c in least.items()),
        f"step 0.5, κ from {remark.index.min():g} to {remark.index.max():g}",
    )


@claims.add(
    "gdaam-thm4.2",
    source="Theorem 4.2",
    statement="On a bilinear game, a cycle of alternating GDA-AM shrinks the squared distance by "
    "√((2+η)/(2-η)) (r/c)^p, where a disc of radius r around c holds the spectrum",
    printed="for the squared distance",
)
def alternating_bound_holds(
    smallest: Mapping[str, Any], alternating: pd.DataFrame, cycle_scale: str
) -> Outcome:
    """It is refuted only by a first cycle, which every restart shares, that breaks the bound for
    every disc and wherever the cycle is taken to end. The correction is for the residual, and must
    hold in every cycle of the restarted GMRES that the proof analyses."""
    growth, limit = min(smallest["growth"].values()), smallest["bound for any disc"]
    distances = alternating[["distance", "distance, authors' restart"]].max(axis=1)
    large = (distances / alternating["printed bound"]).max()
    shares = alternating["residual"] / alternating["corrected bound"]
    share = max(shares.max(), smallest["residual"] / smallest["corrected bound"])
    undecided = growth <= limit and large > 1
    return Outcome(
        Verdict.INCONCLUSIVE if undecided else Verdict.of(growth <= limit, corrected=share <= 1),
        f"on xy with p = 1 the squared distance grows by {growth:.2f} or more, against a bound "
        f"below {limit:.2f}; with larger tables the distance is at most {large:.2f} times the "
        f"bound under either restart; the residual is at most {share:.2f} times its bound",
        cycle_scale,
    )


@claims.add(
    "gdaam-thm4.2-disc",
    source="Theorem 4.2, Figure 3",
    statement="A disc with r < c holds the spectrum, and κ(X) is √((2+η)/(2-η))",
    printed="r/c < 1",
)
def disc_holds_the_spectrum(spectra: Sequence[Mapping[str, Any]]) -> Outcome:
    """At each step size, a disc with r < c holds every eigenvalue, and the eigenvectors X have the
    printed condition number, but for rounding."""
    errors = []
    for each in spectra:
        printed = np.sqrt(1 + 2 * each["lr"] / (2 - each["lr"]))
        errors.append(abs(each["condition of the eigenvectors"] / printed - 1))
        errors.append(abs(each["eigenvalues"] - each["centre"]).max() - each["radius"])
    ratio = max(each["radius"] / each["centre"] for each in spectra)
    return Outcome(
        all_of([Verdict.of(ratio < 1), to_rounding(max(errors))]),
        f"r/c is at most {ratio:.4f}; largest error {max(errors):.0e}",
        _step_sizes(spectra),
    )


@claims.add(
    "gdaam-eq22",
    source="Appendix C.1, equations 21, 22",
    statement="For alternating GDA the numerical range of I - G is the hull of the ellipses, and "
    "includes 0",
    printed="for symmetric A",
)
def range_is_the_hull(spectra: Sequence[Mapping[str, Any]]) -> Outcome:
    """In every direction tried, the range reaches as far as the farthest printed ellipse, but for
    rounding. Each ellipse touches 0, so the range then does."""
    gaps = []
    for each in spectra:
        boundary, s = each["boundary"], each["lr"] * each["singular values"][:, None]
        turn = np.exp(2j * np.pi * np.arange(len(boundary)) / len(boundary))
        ellipses = s**2 / 2 * turn.real + np.hypot(s**2 / 2 * turn.real, s * turn.imag)
        gaps.append(abs((boundary / turn).real - ellipses.max(axis=0)).max())
    return Outcome(
        to_rounding(max(gaps)),
        f"largest gap {max(gaps):.0e}, with an A that is not symmetric",
        _step_sizes(spectra),
    )


@claims.add(
    "gdaam-fig7",
    source="Appendix C.4.1, Figure 7",
    statement="1 is outside the numerical range of G if B and C are positive definite, and can "
    "be inside if not",
    printed="outside; can be inside",
)
def range_avoids_one(ranges: Mapping[str, Mapping[str, np.ndarray]]) -> Outcome:
    """The range is convex and symmetric about the real axis, so its real parts decide. A definite
    game with 1 inside refutes it; to hold, it also needs an indefinite game with 1 inside."""
    reals = [ranges[kind]["boundary"].real for kind in ("positive definite", "indefinite")]
    definite, indefinite = (each.min() <= 1 <= each.max() for each in reals)
    return Outcome(
        Verdict.of(not definite) if definite or indefinite else Verdict.INCONCLUSIVE,
        "the largest real parts are {:.2f} and {:.2f}".format(*map(max, reals)),
        "one game of each kind",
    )


@claims.add(
    "gdaam-thmC.7",
    source="Theorem C.7",
    statement="Elman's bound holds on a bilinear-quadratic game",
    printed="J has B and C",
)
def elman_bound_holds(elman: pd.DataFrame) -> Outcome:
    """No cycle exceeds the bound. The residual is read as the proof reads it: the least one of the
    mixture, which is GMRES's."""
    printed, corrected = (
        (elman["residual"] / elman[each]).max() for each in ("printed bound", "corrected bound")
    )
    return Outcome(
        Verdict.of(printed <= 1, corrected=corrected <= 1),
        f"the residual is at most {printed:.2f} times the printed bound",
        f"tables up to {elman.index.max()}",
    )


def _step_sizes(spectra: Iterable[Mapping[str, Any]]) -> str:
    return "η = " + ", ".join(f"{each['lr']:g}" for each in spectra)
