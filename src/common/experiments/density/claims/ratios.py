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


def _ahead(duos: Mapping[str, Duo]) -> str:
    verdicts = {name: exceeds(_ratio(duo, "mean fit"), [1.1]) for name, duo in duos.items()}
    return " and ".join(name for name, verdict in verdicts.items() if verdict == "holds")


def answers(mixing: Mapping[str, Duo], ordering: Mapping[str, Duo]) -> str:
    """On which data sets mixing, and under which methods taking turns, is clearly the faster."""
    data, rules = _ahead(mixing), _ahead(ordering)
    lead = f"clearly faster than Adam on the {data}" if data else "not clearly faster than Adam"
    gain = f"are clearly faster under {rules}" if rules else "show no gain"
    return f"At their ridge it is {lead}. On Zhang and Yu's ring, alternating updates {gain}."
