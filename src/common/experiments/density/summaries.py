"""A GAN never settles, so its last snapshot is partly luck. These numbers sum up a whole run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_MEASURES = ("modes", "good", "stray", "distance", "fit")
FLOOR = 1e-3  # added to a share before a ratio, so that two that are nearly 0 count as alike


def fit(found: Mapping[str, Any], data: Any) -> Any:
    """The share of good points times the share of the data's modes that are found."""
    return found["good"] * found["modes"] / data.modes


def by_seed(results: Mapping[tuple[str, str], Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each pair of keys and each seed.

    A final score is the median over the last fifth of the run. The means are over the whole run,
    and that of the distance is geometric. A run is `lost` if it ends further from the data than it
    began.
    """
    tables = {}
    for key, result in results.items():
        late = result["step"] > 0.8 * result["step"][-1]
        found = {**result, "fit": fit(result, result["data"])}
        table = pd.DataFrame({name: np.median(found[name][:, late], axis=1) for name in _MEASURES})
        table["mean fit"] = found["fit"][:, 1:].mean(axis=1)
        table["mean distance"] = np.exp(np.log(result["distance"][:, 1:]).mean(axis=1))
        table["lost"] = ~(table["distance"] <= result["distance"][:, 0])
        tables[key] = table.assign(diverged=result["diverged"], note=note(result))
    return pd.concat(tables)


def note(result: Mapping[str, Any]) -> str:
    """What went wrong, if anything did."""
    if result["refusal"]:
        return f"cannot play: {result['refusal']}"
    lost, seeds = result["diverged"].sum(), len(result["diverged"])
    return f"{lost} of {seeds} diverged" if lost else ""


def over_seeds(scores: pd.DataFrame, *names: str) -> pd.DataFrame:
    """The mean ± the standard deviation over the runs that did not diverge, and any note."""

    def spread(values: pd.Series) -> str:
        deviation = f" ± {values.std():.2g}" if values.count() > 1 else ""
        return f"{values.mean():.3g}{deviation}" if values.count() else "–"

    finite = scores[[*_MEASURES, "mean fit", "mean distance"]].mask(scores["diverged"], axis=0)
    table = finite.groupby(level=[0, 1], sort=False).agg(spread)
    table.columns += np.where(table.columns.str.contains("stray|distance"), " ↓", " ↑")
    if scores["note"].any():
        table["note"] = scores["note"].groupby(level=[0, 1]).first()
    return table.rename_axis(names)
