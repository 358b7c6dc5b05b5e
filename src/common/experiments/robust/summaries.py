"""Accuracies as tables, beside what He et al. print."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from common.experiments.robust.training import Recipe

Runs = Mapping[tuple[str, int], Mapping[str, Any]]  # by row and seed

PAPERS_WIDTHS, PAPERS_UPDATES, PAPERS_BATCH_SIZE = (20, 50, 500), 93_700, 64
# Nouiehed et al.'s public code, on which the paper builds.
PAPERS_RECIPE = Recipe(PAPERS_WIDTHS, PAPERS_UPDATES, PAPERS_BATCH_SIZE, 5e-4, 0.5, 0, 11, 0.25)
RADII = [0.2, 0.3, 0.4]
COLUMNS = ["Natural", *(f"{attack} {r}" for attack in ("FGSM", "PGD-40", "Strong") for r in RADII)]
LABELS = {
    "plain": "Plain",
    "madry": "Madry",
    "trades-0.35": "TRADES 0.35",
    "trades-0.40": "TRADES 0.40",
    "finite-max": "Finite max",
    "smoothed-gda": "Smoothed GDA",
    "gda-am": "GDA-AM",
}
PRINTED = pd.DataFrame.from_dict(  # the paper's Table 2
    {
        "madry": [98.58, 96.09, 94.82, 89.84, 94.64, 91.41, 78.67],
        "trades-0.35": [97.37, 95.47, 94.86, 79.04, 94.41, 92.69, 85.74],
        "trades-0.40": [97.21, 96.19, 96.17, 96.14, 95.01, 94.36, 94.11],
        "finite-max": [98.20, 97.04, 96.66, 96.23, 96.00, 95.17, 94.22],
        "smoothed-gda": [98.89, 97.87, 97.23, 95.81, 96.71, 95.62, 94.51],
        "gda-am": [98.61, 97.75, 97.74, 97.75, 96.47, 95.91, 95.41],
    },
    orient="index",
    columns=COLUMNS[:7],
)


def label(row: str) -> str:
    return LABELS.get(row, row)


def by_row(runs: Runs) -> dict[str, list[Mapping[str, Any]]]:
    """Each row's runs: the paper's rows in its order, and then any others."""
    rows = {row: [runs[key] for key in runs if key[0] == row] for row, _ in runs}
    return {row: rows[row] for row in LABELS | rows if row in rows}


def percent(correct: Tensor) -> np.ndarray:
    return 100 * correct.double().mean(-1).numpy()


def accuracies(weak: Runs, strong: Runs) -> pd.DataFrame:
    """A row for each row of the table and each seed."""
    keys = sorted(weak, key=lambda key: (list(by_row(weak)).index(key[0]), key[1]))
    masks = [
        [weak[k]["clean"], weak[k]["fgsm"], weak[k]["pgd40"], strong[k]["correct"]] for k in keys
    ]
    index = pd.MultiIndex.from_tuples(keys, names=["row", "seed"])
    return pd.DataFrame([np.hstack([*map(percent, each)]) for each in masks], index, COLUMNS)


def over_radii(accuracy: pd.DataFrame, attack: str = "PGD-40") -> pd.Series:
    return accuracy.filter(like=attack).mean(axis=1)


def spread(samples: pd.Series) -> str:
    return f"{samples.mean():.1f}" + (f" ± {samples.std():.1f}" if len(samples) > 1 else "")


def beside_the_paper(accuracy: pd.DataFrame, runs: Runs) -> pd.DataFrame:
    """Table 2. A line also says which rows of `runs` have seeds that diverged."""
    lines, measured = {}, accuracy.index.unique("row")
    for name, seeds in by_row(runs).items():
        if name in measured:
            lines[label(name), "measured"] = accuracy.loc[name].apply(spread)
        if lost := sum(run["diverged"] for run in seeds):
            lines[label(name), f"diverged on {lost} of {len(seeds)} seeds"] = pd.Series(dtype=str)
        if name in PRINTED.index:
            lines[label(name), "the paper's"] = PRINTED.loc[name].map("{:.2f}".format)
    return pd.DataFrame(lines, index=COLUMNS).T.fillna("").rename_axis(["method", "source"])


def scale(recipe: Recipe, digits: int, test_digits: int, seeds: int) -> tuple[str, str | None]:
    """The run's size in words, and what it would need to match the paper's."""
    seen = recipe.updates * recipe.batch_size
    words = (
        f"{seen / digits:.3g} epochs of {digits:,} digits, "
        f"widths {'-'.join(map(str, recipe.widths))}, "
        f"{recipe.attack_steps} attack steps, {'radius ramp, ' if recipe.ramp else ''}"
        f"{test_digits:,} test digits, seeds: {seeds}"
    )
    as_published = replace(recipe, widths=tuple(recipe.widths)) == PAPERS_RECIPE
    full = as_published and digits >= 60_000 and test_digits >= 10_000
    return words, None if full else "the paper profile: 100 epochs of MNIST, which takes a GPU"
