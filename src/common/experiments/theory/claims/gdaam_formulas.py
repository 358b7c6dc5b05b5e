"""The GDA-AM paper's formulas against the iterates: the GDA step, and its likeness to GMRES."""

import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.exact import to_rounding

claims = Claims()


@claims.add(
    "gdaam-alg2",
    source="Algorithm 2",
    statement="Algorithm 2's update is the simultaneous GDA step of equation 2",
    printed="y - η ∇y f, which descends in y",
    place="Algorithm 2",
    repair="y ascending",
)
@claims.add(
    "gdaam-alg3",
    source="Algorithm 3",
    statement="Algorithm 3's update is the alternating GDA step of equation 2",
    printed="y - η ∇y f, which descends in y",
    place="Algorithm 3",
    repair="y ascending",
)
@claims.add(
    "gdaam-eq8",
    source="Equation 8",
    statement="On a bilinear game, a simultaneous GDA step is the printed affine map",
    printed="the constant term -η(b, c)",
    place="Equation 8",
    repair="the constant η(-b, c)",
)
@claims.add(
    "gdaam-eq8-alternating",
    source="Section 4.3",
    statement="On a bilinear game, an alternating GDA step is the printed affine map",
    printed="the constant term -η(b, c)",
    place="Section 4.3",
    repair="the constant η(-b, c - ηA'b)",
)
@claims.add(
    "gdaam-eq39",
    source="Equation 39",
    statement="On a bilinear-quadratic game, a simultaneous GDA step is the printed affine map",
    printed="I - ηB and I - ηC on the diagonal, and the constant term -η(b, c)",
    place="Equation 39",
    repair="2B, 2C and the constant η(-b, c)",
)
def step_is_gda(gda_steps: pd.DataFrame, place: str, repair: str) -> Outcome:
    """From a random point, the printed formula takes the step of the paper's equation 2, but for
    rounding."""
    before, after = gda_steps.loc[place, ["as printed", "corrected"]]
    return Outcome(
        to_rounding(before, corrected=after),
        f"error {before:.2g} as printed, {after:.0e} with {repair}",
        "n = 4",
    )


@claims.add(
    "gdaam-eq7",
    source="Equation 7",
    statement="The equilibrium of x'Ay + b'x + c'y is the printed point",
    printed="(-A^-T c, -A^-1 b)",
)
def equilibrium_stays(gda_steps: pd.DataFrame) -> Outcome:
    """A GDA step leaves the printed point where it is, but for rounding."""
    moved = gda_steps.loc["Equation 7", "as printed"]
    return Outcome(to_rounding(moved), f"a GDA step moves it by {moved:.0e}", "n = 4")


@claims.add(
    "gdaam-thm2.2",
    source="Theorem 2.2",
    statement="Anderson mixing produces exactly the same iterates as GMRES",
    printed="the same iterates",
)
def mixing_is_gmres(gmres_gaps: pd.DataFrame) -> Outcome:
    """Before any restart, and on a game where the residual falls at every step, the iterate is
    SciPy's but for rounding. The correction is the paper's own sentence before the theorem, that
    one iterate follows from the other: by one GDA step."""
    before, after = gmres_gaps[["textbook", "textbook_shifted"]].max()
    return Outcome(
        to_rounding(before, corrected=after),
        f"gap {before:.2g}; {after:.0e} to one GDA step from GMRES's iterate",
        f"a bilinear-quadratic game, tables up to {gmres_gaps.index.max()}",
    )
