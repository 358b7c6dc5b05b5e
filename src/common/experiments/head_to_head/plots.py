"""The figures of notebook 08. A table has a row for each method."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from common.comparison._plots import distinct_looks, plain

_KINDS = {
    "local_nash": ("Nash", "#0072B2"),
    "local_minimax": ("minimax", "#56B4E9"),
    "degenerate": ("degen.", "#BBDDEE"),
    "neither": ("neither", "#D55E00"),
    "not_stationary": ("flat", "#E69F00"),
    "out_of_budget": ("", "#EEEEEE"),
    "strayed": ("strayed", "#DDDDDD"),
    "diverged": ("diverged", "#CCCCCC"),
    "refused": ("refused", "#FFFFFF"),
}


def _heat(ax: Axes, table: pd.DataFrame, **look: Any) -> None:
    sns.heatmap(table, ax=ax, cbar=False, linewidths=0.5, annot_kws={"size": 7.5}, **look)
    ax.set(xlabel="", ylabel="", facecolor="0.95")
    ax.grid(False)
    plt.setp(ax.get_xticklabels(), rotation=40, ha="right", rotation_mode="anchor")


def _short(cost: float) -> str:
    """At most four characters, which is what a cell has room for."""
    if cost >= 9999.5:
        return f"{cost / 1000:.0f}k"
    return f"{cost:.0f}" if cost >= 9.95 or cost % 1 == 0 else f"{cost:.1f}"


def costs(evaluations: pd.DataFrame, seconds: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(14, 6.4), sharey=True, layout="constrained")
    panels = {"evaluations": evaluations, "milliseconds": 1000 * seconds}
    for ax, (name, table) in zip(axes, panels.items(), strict=True):
        labels = table.map(_short)
        _heat(ax, table, annot=labels, fmt="", norm=LogNorm(), cmap="viridis_r")
        ax.set_title(f"{name} to the tolerance")
    return figure


def step_sizes(counts: pd.DataFrame, games: int) -> Figure:
    figure, ax = plt.subplots(figsize=(8, 5.8), layout="constrained")
    _heat(ax, counts.rename(columns="{:g}".format), annot=True, cmap="Blues", vmin=0, vmax=games)
    ax.set(xlabel="step size times L", title=f"games solved, of {games}")
    return figure


def outcomes(table: pd.DataFrame) -> Figure:
    labels, colours = zip(*_KINDS.values(), strict=True)
    codes, palette = table.map(list(_KINDS).index).astype(int), ListedColormap(colours)
    figure, ax = plt.subplots(figsize=(13, 6.2), layout="constrained")
    _heat(ax, codes, annot=np.array(labels)[codes], fmt="", cmap=palette, vmin=0, vmax=8)
    return figure


def progress(runs: Mapping[str, Mapping[str, np.ndarray]], measure: str, target: float) -> Figure:
    """Each run's "distance" against its "evaluations". A run of few steps has a dot for each."""
    figure, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
    looks, widths = distinct_looks(runs), np.geomspace(len(runs), 1.2, len(runs))
    for (name, run), width in zip(runs.items(), widths, strict=True):  # so that none hides another
        look = looks[name] | {"marker": "o" if len(run["distance"]) < 30 else None, "lw": width}
        label = f"{plain(name)}: ends at {run['distance'][-1]:.2g}"
        ax.semilogy(run["evaluations"], run["distance"], label=label, **look)
    ax.axhline(target, color="0.6", lw=0.8)
    ax.set(xlabel="evaluations", ylabel=measure)
    figure.legend(loc="outside right center")
    return figure
