"""Paths over the contours of a function of two variables, and maps of where starts end."""

from collections.abc import Callable, Mapping
from textwrap import TextWrapper, fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from torch import Tensor

from common import classify, games, style
from common.experiments.two_variable import BASELINES, SETTINGS, Fate, summaries
from common.experiments.two_variable.settings import LONGEST_RUN

Runs = Mapping[str, Mapping[str, Any]]

_wrap = TextWrapper(40, break_on_hyphens=False, subsequent_indent="   ").fill
_THIN = (*BASELINES, "Averaging")
_FATES = {
    Fate.STAR: ("reaches the star", "#99CCEE"),
    Fate.ELSEWHERE: ("comes to rest elsewhere", "#BB5566"),
    Fate.UNSETTLED: ("still moving, or diverged", "#EEEEEE"),
}


def contours(ax: Axes, f: Callable[[Tensor, Tensor], Tensor], centre: Any, reach: float) -> None:
    """Faint level curves of `f`, in the square that extends `reach` either side of `centre`."""
    x, y = (torch.linspace(c - reach, c + reach, 60, dtype=torch.float64) for c in centre)
    heights = torch.vmap(torch.vmap(f))(*torch.meshgrid(x, y, indexing="xy")).numpy()
    levels = np.unique(np.nanquantile(heights, np.linspace(0.04, 0.96, 12)))
    ax.contour(x, y, heights, levels, colors="0.86", linewidths=0.6, linestyles="-")
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel="x", ylabel="y", aspect="equal")
    ax.grid(False)


def _star(ax: Axes, function: str) -> None:
    ax.plot(*SETTINGS[function].star, "w*", mec="k", ms=11)


def _plane(ax: Axes, function: str, runs: Runs) -> None:
    start, star = next(iter(runs.values()))["points"][0], np.array(SETTINGS[function].star)
    distance = max(np.abs(start - star).max(), 2.0)
    reach = {"quadratic": 3.2, "cubic": 2.0, "quartic": 1.1}.get(function, 1.6) * distance
    contours(ax, games.TWO_VARIABLE[function].f, star, reach)
    for name, run in runs.items():
        points = run["points"][: LONGEST_RUN + 1]
        gone = np.flatnonzero(np.abs(points - star).max(axis=1) > 20 * reach)
        points = points[: gone[0] + 1] if len(gone) else points
        ax.plot(*points.T, lw=0.8 if name in _THIN else 1.5, label=name, **style.line(name))
    ax.plot(*start, "ko", ms=4)
    _star(ax, function)


def race(function: str, runs: Runs) -> Figure:
    """The paths, and beside them each one's distance to the star."""
    setting = SETTINGS[function]
    fig, (plane, decay) = plt.subplots(
        1, 2, figsize=(10, 3.6), width_ratios=(1, 1.4), layout="constrained"
    )
    _plane(plane, function, runs)
    for name, run in runs.items():
        distance = summaries.distances(run["points"][: LONGEST_RUN + 1], function)
        label = name + (" (diverges)" if run["status"] == "diverged" else "")
        width = 1.1 if name in _THIN else 1.8
        decay.semilogy(distance.clip(1e-12, 1e12), lw=width, label=label, **style.line(name))
    decay.set(xlabel="step", ylabel="distance to the star", xlim=(0, None), ylim=(1e-8, 1e4))
    decay.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    kind = summaries.KINDS[classify(games.TWO_VARIABLE[function], *setting.star)]
    fig.suptitle(f"f = {setting.formula}:  the star is {kind}")
    return fig


def panels(runs: Mapping[str, Runs]) -> Figure:
    """The paths on several functions, side by side, over a note of those that miss the star."""
    fig, axes = plt.subplots(1, len(runs), figsize=(12, 4.7), layout="constrained")
    for ax, (function, paths) in zip(axes, runs.items(), strict=True):
        _plane(ax, function, paths)
        ax.set_title(SETTINGS[function].formula.replace(") exp", ")\n· exp"), fontsize="small")
        endings: dict[str, list[str]] = {}
        for name, run in paths.items():
            endings.setdefault(_ending(ax, function, run), []).append(name)
        lines = [_wrap(f"{ending}: {', '.join(names)}") for ending, names in endings.items()]
        ax.text(0, -0.2, "\n".join(lines), transform=ax.transAxes, va="top", fontsize="small")
    fig.legend(*ax.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return fig


def _ending(ax: Axes, function: str, run: Mapping[str, Any]) -> str:
    if summaries.steps_to_star(run, function) < np.inf:
        return "At the star"
    if run["status"] == "diverged":
        return "Diverged"
    if run["status"] == "converged":
        return "At rest elsewhere"
    inside = ax.viewLim.count_contains(run["points"]) == len(run["points"])
    return "Still moving" if inside else "Leaves the panel, and does not settle"


def basins(function: str, grid: Any, fates: Mapping[str, np.ndarray | str]) -> Figure:
    """For each method, the square of starts that spans `grid`, coloured by where each one ends."""
    size = (1.75 * max(len(fates), 6), 2.6)
    fig, axes = plt.subplots(1, len(fates), figsize=size, squeeze=False, layout="constrained")
    colours = ListedColormap([colour for _, colour in _FATES.values()])
    extent = (np.min(grid), np.max(grid)) * 2
    for ax, (name, found) in zip(axes.flat, fates.items(), strict=True):
        if isinstance(found, str):
            ax.text(0.5, 0.5, fill(f"No map: {found}", 18), ha="center", va="center")
            ax.set_title(name)
            ax.set_axis_off()
            continue
        ax.imshow(
            found, colours, vmin=0, vmax=2, origin="lower", extent=extent, interpolation="none"
        )
        _star(ax, function)
        share = np.mean(found == Fate.STAR)
        ax.set(title=f"{name}: {share:.0%}", xlabel="starting x", ylabel="starting y")
        ax.label_outer()
    keys = [Patch(fc=colour, ec="0.6", label=label) for label, colour in _FATES.values()]
    fig.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False)
    return fig
