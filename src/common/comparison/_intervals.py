"""Intervals that keep their error rate, also with few seeds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def of_means(values: pd.DataFrame, name: str, level: float) -> pd.DataFrame:
    """Each column's mean under `name`, with Student's interval from `low` to `high`.

    If all the values are equal, it is infinite unless a sign test is significant.
    """
    reach = _students_reach(values, level)
    if 2 * 0.5 ** len(values) > 1 - level:
        reach = reach.where(values.nunique() > 1, np.inf)
    return _around(values.mean(skipna=False), reach, name)


def of_ranks(ranks: pd.DataFrame) -> pd.DataFrame:
    """The mean of each method's ranks, which are by problem and seed, with a 95% interval.

    Student's interval is too narrow where few seeds happen to agree. So it is at least half of the
    difference that shuffling the methods within each seed would seldom give, corrected for
    continuity. On one problem that is Nemenyi's critical difference (Demšar, "Statistical
    Comparisons of Classifiers over Multiple Data Sets"). Problems share their seeds, and so are not
    taken as independent.
    """
    from scipy import stats

    by_seed = ranks.groupby("seed").mean()
    seeds, count = by_seed.shape
    quantile = stats.studentized_range.ppf(0.95, max(count, 2), np.inf)
    least = (quantile * np.sqrt(by_seed.var(axis=1).sum()) + 1) / (2 * seeds)
    return _around(ranks.mean(), _students_reach(by_seed, 0.95).clip(least), "rank").clip(1, count)


def _students_reach(values: pd.DataFrame, level: float) -> pd.Series:
    from scipy import stats

    with np.errstate(invalid="ignore"):
        return (stats.t.ppf((1 + level) / 2, len(values) - 1) * values.sem(skipna=False)).fillna(
            np.inf
        )


def _around(mean: pd.Series, reach: Any, name: str) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame({name: mean, "low": mean - reach, "high": mean + reach})
