"""A GAN never settles, so its last snapshot is partly luck. These numbers sum up a whole run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from common.experiments.judging.evidence import describe_ratio, exceeds

Duo = tuple[pd.DataFrame, str, str]  # rows of `by_seed`, and two of their keys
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


def _ratio(duo: Duo, measure: str) -> pd.Series:
    scores, first, second = duo
    return (scores[measure][first] + FLOOR) / (scores[measure][second] + FLOOR)


def ratios(duos: Mapping[str, Duo]) -> pd.DataFrame:
    """The ratios that the verdicts on speed and quality test."""
    columns = {"mean fit over the run": "mean fit", "final fit": "fit"}
    rows = {
        name: {title: describe_ratio(_ratio(duo, k), None) for title, k in columns.items()}
        for name, duo in duos.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("comparison")


def answers(duos: Mapping[str, Duo]) -> str:
    """On which data sets mixing, and under which methods taking turns, is clearly the faster."""
    ahead = [
        name for name, duo in duos.items() if exceeds(_ratio(duo, "mean fit"), [1.1]) == "holds"
    ]
    mixing = [f"the {name.partition(':')[0]}" for name in ahead if not name.startswith("Ring")]
    turns = [name.partition(":")[0].removeprefix("Ring, ") for name in ahead if "Ring" in name]
    return (
        f"With the ridge it learns visibly faster than Adam on {' and '.join(mixing)}. "
        if mixing
        else "These runs do not show that it then learns visibly faster than Adam. "
    ) + (
        f"On the ring, taking turns is visibly faster under {' and '.join(turns)}."
        if turns
        else "On the ring, they show no gain from taking turns."
    )
