"""Statements of the papers, and verdicts on them."""

import enum
import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

SIGNIFICANCE = 0.05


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
    def greater(cls, a: ArrayLike, b: ArrayLike, paired: bool = False) -> "Verdict":
        """Judge "a is greater than b" from one sample a seed, by a two-sided t-test at 5%.

        With `paired`, a[i] and b[i] share a seed; otherwise the test is Welch's. Fewer than two
        samples on either side, or a sample that is not finite, cannot tell.

        >>> print(Verdict.greater([5.1, 3.3, 4.9], [4.9, 3.2, 4.7]))
        inconclusive
        >>> print(Verdict.greater([5.1, 3.3, 4.9], [4.9, 3.2, 4.7], paired=True))
        holds
        """
        if (gap := Gap.between(a, b, paired)) is None:
            return cls.INCONCLUSIVE
        low, high = gap.interval(SIGNIFICANCE / 2)
        return cls.of(low > 0) if low > 0 or high < 0 else cls.INCONCLUSIVE

    @classmethod
    def equivalent(
        cls, a: ArrayLike, b: ArrayLike, margin: float, paired: bool = False
    ) -> "Verdict":
        """Judge "the means of a and b are within `margin`", by one-sided t-tests at 5%.

        It holds if the gap is shown to be within the margin, and fails if it is shown to be beyond.

        >>> print(Verdict.equivalent([5.1, 5.3, 5.2], [5.0, 5.2, 5.1], margin=0.5))
        holds
        """
        if isinstance(margin, bool) or not 0 < margin < math.inf:
            raise ValueError(f"margin must be positive and finite, not {margin!r}")
        if (gap := Gap.between(a, b, paired)) is None:
            return cls.INCONCLUSIVE
        low, high = gap.interval(SIGNIFICANCE)
        if -margin < low and high < margin:
            return cls.HOLDS
        return cls.FAILS if low > margin or high < -margin else cls.INCONCLUSIVE


class Gap(NamedTuple):
    """The mean of a - b, with its standard error and degrees of freedom."""

    mean: float
    error: float
    freedom: float
    seeds: int

    @classmethod
    def between(cls, a: ArrayLike, b: ArrayLike, paired: bool) -> "Gap | None":
        """None if the samples are too few, or not finite."""
        from scipy import stats

        x, y = (np.asarray(samples, dtype=float).ravel() for samples in (a, b))
        if paired and x.size != y.size:
            raise ValueError(f"paired samples must be equally many, not {x.size} and {y.size}")
        seeds = min(x.size, y.size)
        if seeds < 2 or not np.isfinite([*x, *y]).all():
            return None
        error = float(np.hypot.reduce([_error(z) for z in ((x - y,) if paired else (x, y))]))
        if error == 0:
            return cls(float(x[0] - y[0]), 0.0, seeds - 1, seeds)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a constant side
            test = stats.ttest_rel(x, y) if paired else stats.ttest_ind(x, y, equal_var=False)
        return cls(float(x.mean() - y.mean()), error, float(test.df), seeds)

    def interval(self, tail: float) -> tuple[float, float]:
        """The confidence interval that leaves out `tail` on each side."""
        from scipy import stats

        half = self.error * float(stats.t.isf(tail, self.freedom))
        return self.mean - half, self.mean + half


def _error(samples: np.ndarray) -> float:
    return float(samples.std(ddof=1)) / samples.size**0.5 if np.ptp(samples) else 0.0


@dataclass(frozen=True)
class ClaimRow:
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
    rule: str = ""
    explanation: str = ""  # in words: what is wrong and what is right, or what would decide
