"""Tables of the races' results. They are apart from the races, whose cache they do not touch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from common import theory
from common.experiments.bilinear.gaussian import TARGET

Races = Mapping[tuple[Any, ...], Mapping[str, Any]]
BASELINES, MIXED = ["EG", "EG-NM", "OG"], ["SimGDA-AM", "AltGDA-AM"]  # whom the paper compares


def radii(lineup: Mapping[str, Any], sigma: np.ndarray) -> pd.DataFrame:
    """Each baseline's spectral radius, and that with a step 1% shorter."""
    rows = {
        name: [theory.spectral_radius(m._rescaled((k, k)), sigma) for k in (1.0, 0.99)]
        for name, m in lineup.items()
        if name in BASELINES
    }
    return pd.DataFrame(rows, index=["as printed", "shorter"]).T


def of(races: Races, *keys: str) -> pd.DataFrame:
    """A row for each race. `lead` is the best baseline's steps over its own; 0 if it broke down."""
    rows = [
        {"status": str(run["status"]), "steps": run["step"][-1], "start": run["distance"][0]}
        | {"distance": np.nanmin(run["distance"]), **run["rivals"]}
        for run in races.values()
    ]
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(races, names=keys)).reset_index()
    lead = table.filter(BASELINES).min(axis=1) / table["steps"]
    return table.assign(lead=lead.where(table["status"] != "diverged", 0))


def summary(standings: pd.DataFrame) -> pd.DataFrame:
    """For each size and method, how the runs ended and the medians of the sound ones."""
    ordered = standings.sort_values("n", kind="stable")
    keys, status = [ordered["n"], ordered["method"]], ordered["status"]
    ends = {"games": status != "", "reached 1e-5": status == "converged"}
    counts = pd.DataFrame(ends | {"broke down": status == "diverged"})
    sound = ordered[["steps", "start", "distance"]].astype(float)[status != "diverged"]
    medians = sound.groupby(keys).median().map("{:.3g}".format)
    medians = medians.rename(columns={"start": "first distance", "distance": "least distance"})
    return counts.groupby(keys, sort=False).sum().join(medians).fillna("").reset_index()


def steps_by_table(study: Races, lr: float = 1) -> pd.DataFrame:
    """For each form and game, each table size's steps to the least distance that all reach.

    The keys are (game, η, p, form). A run counts for as far as it got before any breakdown, and a
    game does not count if one got nowhere.
    """
    groups: dict[tuple[str, int], dict[int, Mapping[str, Any]]] = {}
    for (game, step_size, table, form), run in study.items():
        if step_size == lr:
            groups.setdefault((form, game), {})[table] = run
    rows = {}
    for key, runs in groups.items():
        level = max(TARGET, *(np.nanmin(run["distance"]) for run in runs.values()))
        rows[key] = {table: _steps_to(level, run) for table, run in runs.items()}
    return pd.DataFrame(rows).T.where(lambda steps: steps > 0)


def _steps_to(level: float, run: Mapping[str, Any]) -> float:
    """When a thinned curve first falls to `level`, by interpolation."""
    heights = np.log(np.fmin.accumulate(run["distance"].astype(float)).clip(1e-300))
    after = int(np.argmax(heights <= np.log(float(level))))
    near = [after, max(after - 1, 0)]
    return float(np.interp(np.log(float(level)), heights[near], run["step"][near]))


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
