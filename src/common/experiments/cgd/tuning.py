"""Covariance estimation with every method's step size tuned, which the paper does not do.

`p` is the parameters of notebook 07.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from common.comparison._search import open_ends, search
from common.experiments.cgd import covariance, summaries
from common.experiments.cgd.authors import RIVALS
from common.methods import Method
from common.repro.scripts import Sweep

Key = tuple[int, str]  # a size and a method
Runs = Mapping[tuple[int, str, float, int], Any]  # as `covariance.by_seed` gives them


def race(
    sweep: Sweep, p: Any, entrants: Callable[[float], Mapping[str, Method]]
) -> tuple[pd.DataFrame, Runs]:
    """The step sizes that the tuning seeds choose, and the runs of the reported seeds at those.

    Of the paper's rivals, only the best at each size runs again.
    """
    budget = p.covariance_evaluations

    def run(wanted: Mapping[Key, Sequence[float]], seeds: range) -> Runs:
        shared = {"batch_size": None, "evaluations": budget, "seeds": list(seeds)}
        calls = {
            (size, name, lr): shared | {"method": entrants(lr)[name], "size": size}
            for (size, name), sizes in wanted.items()
            for lr in sizes
        }
        return covariance.by_seed(sweep(covariance.race, calls))

    def merits(wanted: Mapping[Key, Sequence[float]]) -> dict[Key, dict[float, float]]:
        seeds = range(p.first_seed + p.covariance_seeds, p.first_seed + p.covariance_seeds + 2)
        rates = summaries.covariance_summary(run(wanted, seeds), budget)["rate"]
        rates = rates.astype(float).fillna(-math.inf)
        means = -rates.groupby(["problem", "method", "η"]).mean()
        return {key: {lr: means[*key, lr] for lr in sizes} for key, sizes in wanted.items()}

    # By factors of √2. The rivals start around 0.005, the paper's smallest, and CGD around 0.45.
    ladder = [float(f"{0.005 * 2 ** (k / 2):.2g}") for k in range(-12, 28)]
    keys = [(size, name) for size in p.covariance_sizes for name in entrants(1)]
    first = {key: ladder[24:27] if key[1] == "CGD" else ladder[11:14] for key in keys}
    found = search(first, ladder if p.covariance_widening else (), merits)
    rows = {
        key: {"η": (lr := min(own, key=own.get)), "rate": -own[lr], "edge": lr in open_ends(own)}  # type: ignore[arg-type]
        for key, own in found.items()
    }
    chosen = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["d", "method"]))
    is_rival = chosen.index.get_level_values("method").isin(RIVALS)
    finalists = [*chosen[is_rival].groupby("d")["rate"].idxmax(), *chosen.index[~is_rival]]
    seeds = range(p.first_seed, p.first_seed + p.covariance_seeds)
    return chosen, run({key: [chosen["η"][key]] for key in finalists}, seeds)


def table(chosen: pd.DataFrame, tuned: Runs, on_the_grid: Runs, budget: int) -> pd.DataFrame:
    """Each finalist's step size and level, and its speed-up as more of the methods are tuned."""
    mixed = {key: run for key, run in tuned.items() if key[1] in RIVALS}
    mixed |= {key: run for key, run in on_the_grid.items() if key[1] not in RIVALS}
    none, rivals, rows = (
        summaries.duels(summaries.covariance_summary(runs, budget))
        for runs in (on_the_grid, mixed, tuned)
    )
    marks = np.where(chosen["edge"][rows.index], ", at the edge of the search", "")
    columns = {
        "tuned η": rows["best η"] + marks,
        "its level": rows["its level"],
        "diverged": rows["diverged"],
        "speed-up, nobody tuned": none["speed-up"],
        "the rivals tuned": rivals["speed-up"],
        "all tuned": rows["speed-up"],
    }
    return pd.DataFrame(columns, rows.index).sort_index(level="d", sort_remaining=False)
