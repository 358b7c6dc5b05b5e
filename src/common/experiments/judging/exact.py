"""Verdicts on exact statements, where only rounding stands between a formula and a run."""

import math

from common.experiments.judging.evidence import agreed
from common.repro import Verdict

_TOLERANCES = (1e-8, 1e-6, 1e-4)


def to_rounding(error: float, corrected: float = math.inf) -> Verdict:
    """Judge an identity by its error as printed, and once corrected, at every fair tolerance.

    >>> print(to_rounding(0.3, corrected=1e-15), to_rounding(1e-5))
    holds_corrected inconclusive
    """
    if math.isnan(error):
        return Verdict.INCONCLUSIVE
    return agreed(Verdict.of(error < each, corrected < each) for each in _TOLERANCES)
