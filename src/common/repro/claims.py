"""Statements of the papers, and verdicts on them."""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_SIGNIFICANCE = 0.05


class Verdict(enum.StrEnum):
    """What a run says about a statement."""

    HOLDS = "holds"
    HOLDS_CORRECTED = "holds_corrected"
    FAILS = "fails"
    INCONCLUSIVE = "inconclusive"
    NOT_RUN = "not_run"

    @classmethod
    def of(cls, as_printed: Any, corrected: Any = False) -> "Verdict":
        """Judge a statement by whether it is true as printed, or else once corrected.

        Each is one boolean: a list of failed checks, or NaN, would otherwise count as true.

        >>> print(Verdict.of(False, corrected=True))
        holds_corrected
        """
        for name, value in (("as_printed", as_printed), ("corrected", corrected)):
            if not isinstance(value.item() if getattr(value, "ndim", None) == 0 else value, bool):
                raise TypeError(f"{name} must be True or False, not {value!r}; is all() missing?")
        if as_printed:
            return cls.HOLDS
        return cls.HOLDS_CORRECTED if corrected else cls.FAILS

    @classmethod
    def greater(cls, a: ArrayLike, b: ArrayLike) -> "Verdict":
        """Judge "a is greater than b" from one sample a seed, by Welch's two-sided t-test at 5%.

        Fewer than two samples on either side, or a sample that is not finite, cannot tell.

        >>> print(Verdict.greater([5.1, 5.3, 5.2], [4.0, 4.2, 4.1]))
        holds
        >>> print(Verdict.greater([5.1, 3.3, 4.9], [4.0, 4.2, 4.1]))
        inconclusive
        """
        from scipy.stats import ttest_ind_from_stats

        x, y = (np.asarray(samples, dtype=float).ravel() for samples in (a, b))
        if min(x.size, y.size) < 2 or not np.isfinite([*x, *y]).all():
            return cls.INCONCLUSIVE
        if np.ptp(x) == np.ptp(y) == 0:
            separated = x[0] != y[0]
        else:
            moments = [value for z in (x, y) for value in (z.mean(), z.std(ddof=1), z.size)]
            separated = ttest_ind_from_stats(*moments, equal_var=False).pvalue < _SIGNIFICANCE
        return cls.of(x.mean() > y.mean()) if separated else cls.INCONCLUSIVE


@dataclass(frozen=True)
class Claim:
    """One row of claims.csv."""

    id: str
    paper: str
    source: str
    statement: str
    printed: str
    measured: str
    verdict: Verdict
    scale: str
    notebook: str
