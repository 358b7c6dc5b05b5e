"""The standard of evidence that the rules of all three papers share."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from common.experiments.judging.claims import Outcome
from common.repro import Verdict
from common.repro.claims import SIGNIFICANCE, Gap

_WORST_FIRST = (
    Verdict.FAILS,
    Verdict.NOT_RUN,
    Verdict.INCONCLUSIVE,
    Verdict.HOLDS_CORRECTED,
    Verdict.HOLDS,
)
_POWER = 0.8  # the chance that the seeds which "would decide" do so, if the effect is as measured
_OTHER_CODE = 3 / 4  # the least ratio of times that another implementation could explain
_MOST_SEEDS = 1000
_WIDEST = 1e3  # so that a run that never arrives counts as a clear loss, and not as no data


def all_of(verdicts: Iterable[Verdict]) -> Verdict:
    """A sentence with several parts is as true as its weakest."""
    return min(verdicts, key=_WORST_FIRST.index)


def any_of(verdicts: Iterable[Verdict]) -> Verdict:
    """A sentence that says "some" is as true as its best case."""
    return max(verdicts, key=_WORST_FIRST.index)


def agreed(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict that every reasonable threshold or reading gives, or else inconclusive."""
    first, *others = set(verdicts)
    return Verdict.INCONCLUSIVE if others else first


def at_scale(outcome: Outcome, shortfall: str | None) -> Outcome:
    """A reduced run decides nothing, either way.

    A run's `scale` is its size in words. Its `shortfall` is what it would need to match the paper's
    run, or None if it does.
    """
    if not shortfall:
        return outcome
    said = f"On this run the rule says {outcome.verdict}; a verdict needs {shortfall}"
    return Outcome(Verdict.NOT_RUN, f"{outcome.measured}. {said}", outcome.scale)


def exceeds(ratios: ArrayLike, thresholds: Iterable[float] = (1,)) -> Verdict:
    """Judge "the geometric mean of these ratios, one a seed, is above each threshold"."""
    logs = np.log(_clipped(ratios))
    return agreed(Verdict.greater(logs, np.full(len(logs), np.log(t)), True) for t in thresholds)


def takes_longer(ratios: ArrayLike) -> Verdict:
    """`exceeds` for ratios of times. To fail, the gap must be more than other code would change."""
    verdict = exceeds(ratios)
    return verdict if verdict is Verdict.HOLDS else exceeds(ratios, (1, _OTHER_CODE))


def visibly_exceeds(ratios: ArrayLike, tests: int = 1) -> Verdict:
    """`exceeds` for a gain that a paper reads off a picture, where one within 10% is none.

    If the sentence has several `tests`, this one fails only at Bonferroni's share of the level.
    """
    logs = np.log(_clipped(ratios))
    if exceeds(ratios) is Verdict.HOLDS:
        return Verdict.HOLDS
    if (gap := Gap.between(logs, np.zeros(len(logs)), paired=True)) is None:
        return Verdict.INCONCLUSIVE
    worse = gap.interval(SIGNIFICANCE / 2 / tests)[1] < 0
    unseen = max(map(abs, gap.interval(SIGNIFICANCE / tests))) < np.log(1.1)
    return Verdict.FAILS if worse or unseen else Verdict.INCONCLUSIVE


def under_two_readings(ours: Verdict, authors: Verdict) -> Verdict:
    """Join a verdict from our reading of a paper with one at the settings of the authors' script.

    It holds if ours does, or if theirs does and ours is no evidence against it. It fails only if
    both do.
    """
    if ours is Verdict.INCONCLUSIVE and authors is Verdict.HOLDS:
        return Verdict.HOLDS
    return agreed([ours, authors]) if ours is Verdict.FAILS else ours


def comparable(ratios: ArrayLike, factors: Iterable[float]) -> Verdict:
    """Judge "the geometric mean of these ratios, one a seed, is within each factor of 1"."""
    logs = np.log(np.asarray(ratios, dtype=float))
    return agreed(Verdict.equivalent(logs, np.zeros(len(logs)), np.log(f), True) for f in factors)


def typical(ratios: ArrayLike) -> float:
    """The geometric mean that `exceeds` tests."""
    return float(stats.gmean(_clipped(ratios)))


def describe_ratio(ratios: ArrayLike, against: float | None = 1) -> str:
    """The geometric mean with its interval and, if that holds `against`, the seeds that decide."""
    tested, against = against is not None, against or 1
    logs = np.log(_clipped(ratios) / against)
    if (gap := Gap.between(logs, np.zeros(len(logs)), paired=True)) is None:
        return f"{against * np.exp(logs[0]):.3g} (one seed)" if len(logs) == 1 else "unknown"
    low, high = gap.interval(SIGNIFICANCE / 2)
    mean, least, most = against * np.exp([gap.mean, low, high])
    text = f"{mean:.3g} (95% interval {least:.3g} to {most:.3g}"
    undecided = f"; {_seeds_to_decide(gap, SIGNIFICANCE / 2, abs(gap.mean))}"
    return f"{text}{undecided if tested and low <= 0 <= high else ''})"


def describe_likeness(ratios: ArrayLike) -> str:
    """The geometric mean with the interval that `comparable` tests."""
    logs = np.log(np.asarray(ratios, dtype=float))
    if (gap := Gap.between(logs, np.zeros(len(logs)), paired=True)) is None:
        return describe_ratio(ratios)
    mean, least, most = np.exp([gap.mean, *gap.interval(SIGNIFICANCE)])
    return f"{mean:.3g} ({1 - 2 * SIGNIFICANCE:.0%} interval {least:.3g} to {most:.3g})"


def describe_visible_ratio(ratios: ArrayLike, tests: int = 1) -> str:
    """The geometric mean with the interval of the test by which `visibly_exceeds` decides."""
    if visibly_exceeds(ratios, tests) is exceeds(ratios):
        return describe_ratio(ratios)
    if exceeds(ratios) is Verdict.FAILS:
        return f"{describe_ratio(ratios).removesuffix(')')}; as one of {tests} tests, too weak)"
    return f"{describe_likeness(ratios).removesuffix(')')}, so within 10% of 1)"


def describe_time_ratio(ratios: ArrayLike) -> str:
    """`describe_ratio` for `takes_longer`, which a slightly shorter time leaves open however
    often it is measured."""
    if stats.gmean(ratios) > 1:
        return describe_ratio(ratios)
    if exceeds(ratios, [_OTHER_CODE]) is Verdict.HOLDS:
        return f"{describe_ratio(ratios, None)}, so near 1 that only the authors' code would decide"
    return describe_ratio(ratios, _OTHER_CODE)


def usually(happened: ArrayLike, tests: int = 1) -> Verdict:
    """Judge "it happens on most seeds" from one boolean a seed, by the exact two-sided test.

    Among several `tests`, it has Bonferroni's share of the level.
    """
    outcomes = _booleans(happened)
    count, seeds = int(outcomes.sum()), len(outcomes)
    if seeds == 0 or stats.binomtest(count, seeds).pvalue >= SIGNIFICANCE / tests:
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
    decisive = stats.binom.ppf(SIGNIFICANCE / 2, sizes, 0.5) - 1  # the most of the rarer outcome
    enough = sizes[stats.binom.cdf(decisive, sizes, min(count, seeds - count) / seeds) >= _POWER]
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
    return f"{text}; {_seeds_to_decide(gap, tail, room)})"


def _clipped(ratios: ArrayLike) -> np.ndarray:
    return np.clip(np.asarray(ratios, dtype=float), 1 / _WIDEST, _WIDEST)


def _seeds_to_decide(gap: Gap, tail: float, room: float) -> str:
    sizes = np.arange(gap.seeds + 1, _MOST_SEEDS + 1)
    freedom = gap.freedom * (sizes - 1) / (gap.seeds - 1)
    reach = stats.t.isf(tail, freedom) + stats.t.ppf(_POWER, freedom)
    enough = sizes[reach * gap.error * np.sqrt(gap.seeds / sizes) < room]
    return _would_decide(enough[0] if len(enough) else math.inf)


def _would_decide(seeds: float) -> str:
    if seeds > _MOST_SEEDS:
        return f"it would take over {_MOST_SEEDS:,} seeds to decide"
    return f"about {seeds} seeds would decide"


def _booleans(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype != bool):
        raise TypeError(f"expected one True or False a seed, got {values!r}")
    return array
