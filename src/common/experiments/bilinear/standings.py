"""Tables of the races' results. They are apart from the races, whose cache they do not touch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from common.experiments.bilinear.gaussian import TARGET

Races = Mapping[tuple[Any, ...], Mapping[str, Any]]
_BASELINES = ["EG", "EG-NM", "OG"]


def of(races: Races, *keys: str) -> pd.DataFrame:
    """A row for each race. `lead` is the best baseline's steps over its own; 0 if it broke down."""
    rows = [
        {"status": str(run["status"]), "steps": run["step"][-1], "start": run["distance"][0]}
        | {"distance": np.nanmin(run["distance"]), **run["rivals"]}
        for run in races.values()
    ]
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(races, names=keys)).reset_index()
    lead = table[_BASELINES].min(axis=1) / table["steps"]
    return table.assign(lead=lead.where(table["status"] != "diverged", 0))


def summary(standings: pd.DataFrame) -> pd.DataFrame:
    """For each size and form, how the runs ended and the medians of the sound ones."""
    keys, status = [standings["n"], standings["method"]], standings["status"]
    ends = {"games": status != "", "reached 1e-5": status == "converged"}
    counts = pd.DataFrame(ends | {"broke down": status == "diverged"}).groupby(keys).sum()
    sound = standings[["steps", "start", "distance", *_BASELINES, "lead"]].astype(float)
    medians = sound[status != "diverged"].groupby(keys).median().map("{:.3g}".format)
    medians = medians.rename(columns={"start": "first distance", "distance": "least distance"})
    return counts.join(medians.replace("inf", "never")).fillna("").reset_index()


def steps_by_table(study: Races) -> pd.DataFrame:
    """For each game and table size at η = 1, the better form's steps to a distance that all reach.

    The keys are (game, η, p, form). A run counts for as far as it got before any breakdown.
    """
    rows = {}
    for game in {key[0] for key in study}:
        runs = [(key[2], run) for key, run in study.items() if key[:2] == (game, 1)]
        nearest = pd.DataFrame([(p, np.nanmin(run["distance"])) for p, run in runs])
        level = max(TARGET, nearest.groupby(0)[1].min().max())
        arrivals = [(p, run["step"][run["distance"] <= level][:1]) for p, run in runs]
        steps = pd.DataFrame([(p, max(1, step[0])) for p, step in arrivals if len(step)])
        rows[game] = steps.groupby(0)[1].min()
    return pd.DataFrame(rows).T


def median_steps(steps: pd.Series, cap: int) -> pd.DataFrame:
    """Medians over the games, with a column for each value of `carry`."""
    medians = steps.groupby(["curvature", "order", "carry"]).median().unstack().add_prefix("carry ")
    return medians.map(lambda n: f"{n:,.0f}" if n <= cap else f"over {cap:,}").reset_index()


def shortfall(sizes: Sequence[int], caps: Sequence[int], papers_sizes: Sequence[int]) -> str | None:
    """How races fall short of the paper's, in words."""
    short = [
        f"{cap:,} steps at n = {size}, for the paper's million at n = {papers}"
        for size, cap, papers in zip(sizes, caps, papers_sizes, strict=True)
        if size != papers or cap < 10**6
    ]
    return "; ".join(short) or None
