"""The standard of evidence that the rules of all three papers share."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from common.repro import Verdict
from common.repro.claims import SIGNIFICANCE, Gap

_WORST_FIRST = (
    Verdict.FAILS,
    Verdict.NOT_RUN,
    Verdict.INCONCLUSIVE,
    Verdict.HOLDS_CORRECTED,
    Verdict.HOLDS,
)
_POWER = 0.8
_MOST_SEEDS = 1000


def all_of(verdicts: Iterable[Verdict]) -> Verdict:
    """A sentence with several parts is as true as its weakest."""
    return min(verdicts, key=_WORST_FIRST.index)


def agreed(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict that every reasonable threshold or reading gives, or else inconclusive."""
    first, *others = set(verdicts)
    return Verdict.INCONCLUSIVE if others else first


def usually(happened: ArrayLike) -> Verdict:
    """Judge "it happens on most seeds" from one boolean a seed, by the exact two-sided test."""
    outcomes = _booleans(happened)
    count, seeds = int(outcomes.sum()), len(outcomes)
    if seeds == 0 or stats.binomtest(count, seeds).pvalue >= SIGNIFICANCE:
        return Verdict.INCONCLUSIVE
    return Verdict.of(2 * count > seeds)


def more_often(a: ArrayLike, b: ArrayLike) -> Verdict:
    """Judge "a happens more often than b" on shared seeds, by McNemar's exact test."""
    first, second = _booleans(a), _booleans(b)
    return usually(first[first != second])


def describe_count(happened: ArrayLike) -> str:
    """The count with its exact interval and, if `usually` cannot decide, the seeds that would."""
    outcomes = _booleans(happened)
    count, seeds = int(outcomes.sum()), len(outcomes)
    low, high = stats.binomtest(count, seeds).proportion_ci(1 - SIGNIFICANCE)
    text = f"{count} of {seeds} seeds (95% interval {low:.0%} to {high:.0%}"
    if usually(outcomes) is not Verdict.INCONCLUSIVE:
        return text + ")"
    sizes = np.arange(seeds + 1, _MOST_SEEDS + 1)
    rarer = np.ceil(sizes * min(count, seeds - count) / seeds)
    enough = sizes[2 * stats.binom.cdf(rarer, sizes, 0.5) < SIGNIFICANCE]
    return f"{text}; {_would_decide(enough[0] if len(enough) else math.inf)})"


def describe_gap(
    a: ArrayLike, b: ArrayLike, *, paired: bool = False, margin: float | None = None
) -> str:
    """The mean of a - b with its interval and, if that cannot decide, the seeds that would.

    It describes `Verdict.greater`, or with a `margin` `Verdict.equivalent`.
    """
    gap = Gap.between(a, b, paired)
    if gap is None:
        return "no interval, which takes finite results on two or more seeds"
    if margin is None:
        verdict, tail, room = Verdict.greater(a, b, paired), SIGNIFICANCE / 2, abs(gap.mean)
    else:
        verdict, tail = Verdict.equivalent(a, b, margin, paired), SIGNIFICANCE
        room = abs(margin - abs(gap.mean))
    low, high = gap.interval(tail)
    text = f"{gap.mean:+.3g} ({1 - 2 * tail:.0%} interval {low:+.3g} to {high:+.3g}"
    if verdict is not Verdict.INCONCLUSIVE:
        return text + ")"
    sizes = np.arange(gap.seeds + 1, _MOST_SEEDS + 1)
    freedom = gap.freedom * (sizes - 1) / (gap.seeds - 1)
    reach = stats.t.isf(tail, freedom) + stats.t.ppf(_POWER, freedom)
    enough = sizes[reach * gap.error * np.sqrt(gap.seeds / sizes) < room]
    return f"{text}; {_would_decide(enough[0] if len(enough) else math.inf)})"


def _would_decide(seeds: float) -> str:
    if seeds > _MOST_SEEDS:
        return f"it would take over {_MOST_SEEDS:,} seeds to decide"
    return f"about {seeds} seeds would decide"


def _booleans(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype != bool):
        raise TypeError(f"expected one True or False a seed, got {values!r}")
    return array
