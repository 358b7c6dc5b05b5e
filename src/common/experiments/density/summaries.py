"""A GAN never settles, so its last snapshot is partly luck. These numbers sum up a whole run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_MEASURES = ("modes", "good", "stray", "distance")


def by_seed(results: Mapping[tuple[str, str], Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each pair of keys and each seed.

    A final score is the median over the last fifth of the run. The mean distance is geometric, over
    the whole run. A run is `lost` if it ends further from the data than it began.
    """
    tables = {}
    for key, result in results.items():
        late = result["step"] > 0.8 * result["step"][-1]
        table = pd.DataFrame({name: np.median(result[name][:, late], axis=1) for name in _MEASURES})
        table["mean distance"] = np.exp(np.log(result["distance"][:, 1:]).mean(axis=1))
        table["lost"] = ~(table["distance"] <= result["distance"][:, 0])
        tables[key] = table.assign(diverged=result["diverged"])
    return pd.concat(tables)


def over_seeds(scores: pd.DataFrame, *names: str) -> pd.DataFrame:
    """The mean ± the standard deviation, and the number of runs that diverged."""
    groups = scores.groupby(level=[0, 1], sort=False)
    table = groups[[*_MEASURES, "mean distance"]].agg(lambda v: f"{v.mean():.3g} ± {v.std():.2g}")
    return table.assign(diverged=groups["diverged"].sum()).rename_axis(names)
