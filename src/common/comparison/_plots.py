"""The figures of a race."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from common import style
from common.comparison._rivals import RIVALS

_ACROSS = 3
_NAMED = 5
_SPREAD = 30  # scores that span more than this factor get a logarithmic axis


class Printable(Figure):
    def savefig(self, *args: Any, **keywords: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # journals refuse Type 3
            super().savefig(*args, **keywords)


def plain(name: object) -> str:
    return str(name).replace("$", r"\$")


def distinct_looks(names: Iterable[Any]) -> dict[Any, dict[str, Any]]:
    """Each method's usual line or, if a variant of it has taken that, a newcomer's."""
    looks: dict[Any, dict[str, Any]] = {}
    for name in names:
        usual = style.line(str(name))
        looks[name] = style.line(f"another {name}") if usual in looks.values() else usual
    return looks


def performance_profiles(ratios: Mapping[str, pd.DataFrame]) -> Figure:
    figure = plt.figure(figsize=(12, 4.8), layout="constrained", FigureClass=Printable)
    axes, factors = figure.subplots(1, 2, sharey=True), np.geomspace(1, 1000, 400)
    shares = {
        cost: (each.to_numpy()[..., None] <= factors).mean(axis=0) for cost, each in ratios.items()
    }
    names = list(ratios["evaluations"])
    best = np.argsort(-shares["evaluations"].mean(axis=1))[:_NAMED]
    named = [k for k, name in enumerate(names) if k in best or name not in RIVALS]
    looks = distinct_looks(names[k] for k in named)
    for ax, (cost, share) in zip(axes, shares.items(), strict=True):
        for offset, k in enumerate(named):
            shift = 0.004 * (offset - len(named) / 2)
            ax.semilogx(factors, share[k] + shift, label=plain(names[k]), **looks[names[k]])
        for line in np.delete(share, named, axis=0):
            ax.semilogx(factors, line, color="0.85", lw=0.8, zorder=1, label="the others")
        ax.set(xlabel=f"within this factor of the winner's {cost}", xlim=(1, 1000))
    axes[0].set(ylabel="share of the problems solved", ylim=(-0.03, 1.03))
    lines = axes[0].get_lines()[: len(named) + 1]
    figure.legend(lines, [line.get_label() for line in lines], loc="outside right center")
    return figure


def curves_and_ranks(
    curves: pd.DataFrame,
    runs: pd.DataFrame,
    ranking: pd.DataFrame,
    measures: Mapping[str, str],
    x: str,
) -> Figure:
    panels = len(measures) + 1
    across = 2 if panels == 4 else min(panels, _ACROSS)
    down = math.ceil(panels / across)
    size = (4.2 * across + 1.6, max(3.2 * down, 0.25 * len(ranking) + 1))
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=Printable)
    looks = distinct_looks(runs["method"].unique())
    for index, (problem, measure) in enumerate(measures.items(), 1):
        ax = figure.add_subplot(down, across, index)
        _curves(ax, curves[curves["problem"] == problem], looks, x)
        ax.set(title=plain(problem), xlabel=x, ylabel=plain(measure))
        refused = runs[(runs["problem"] == problem) & (runs["outcome"] == "refused")]["method"]
        if len(refused):
            text = "cannot play:\n" + "\n".join(map(plain, refused.unique()))
            ax.text(0.02, 0.03, text, transform=ax.transAxes, size="small", color="0.3")

    ax = figure.add_subplot(down, across, panels)
    for place, (name, row) in enumerate(ranking.iterrows()):
        ax.plot([row["low"], row["high"]], [place] * 2, color=looks[name]["color"])
        ax.plot(row["rank"], place, "o", color=looks[name]["color"])
    ax.set_yticks(range(len(ranking)), [*map(plain, ranking.index)])
    ax.set(xlabel="mean rank, with its 95% interval", ylim=(len(ranking) - 0.5, -0.5))
    handles = [Line2D([], [], **looks[name]) for name in ranking.index]
    labels = [*map(plain, ranking.index)]
    if (runs["outcome"] == "diverged").any():
        handles, labels = (
            [*handles, Line2D([], [], color="k", marker="x", ls="")],
            [*labels, "diverged"],
        )
    figure.legend(handles, labels, loc="outside right upper")
    return figure


def _curves(ax: Axes, curves: pd.DataFrame, looks: Mapping[str, Any], x: str) -> None:
    medians = []
    for name, own in curves.groupby("method", sort=False):
        grid = np.linspace(0, own[x].max(), 101)
        each = [np.interp(grid, run[x], run["score"]) for _, run in own.groupby("seed")]
        with np.errstate(invalid="ignore"):  # between infinite scores there is nothing to draw
            low, high = np.quantile(each, [0.25, 0.75], axis=0)
        medians.append(np.median(each, axis=0))
        ax.plot(grid, medians[-1], **looks[name])
        ax.fill_between(grid, low, high, color=looks[name]["color"], alpha=0.12, lw=0)
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        for end in own[x][np.isinf(own["score"])]:
            ax.plot(end, 1, "x", color=looks[name]["color"], **edge)
    seen, start = np.concatenate(medians), max(median[0] for median in medians)
    # A run on its way to infinity must not flatten the others.
    least, most = np.nanmin(seen), min(seen[np.isfinite(seen)].max(), start + 2 * abs(start))
    if 0 < _SPREAD * least < most:
        ax.set(yscale="log", ylim=(least / 1.5, most * 1.5))
    elif least < most:
        ax.set_ylim(least - 0.08 * (most - least), most + 0.05 * (most - least))
