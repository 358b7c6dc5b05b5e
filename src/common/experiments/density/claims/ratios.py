"""The ratios that the verdicts on speed and quality test, as a table and in words."""

from collections.abc import Mapping

import pandas as pd

from common.experiments.density.summaries import FLOOR
from common.experiments.judging.evidence import describe_ratio, exceeds

Duo = tuple[pd.DataFrame, str, str]  # rows of `summaries.by_seed`, and two of their keys


def _ratio(duo: Duo, measure: str) -> pd.Series:
    scores, first, second = duo
    return (scores[measure][first] + FLOOR) / (scores[measure][second] + FLOOR)


def table(duos: Mapping[str, Duo]) -> pd.DataFrame:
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
