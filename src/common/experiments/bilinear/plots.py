"""The figures of notebook 02. A run is a dict with "step", and a "status" unless it is exact."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from common import style

Run = Mapping[str, Any]
_POINTS = 400
_SHADES = ("#EECC66", "#997700", "#332288")


def races(
    panels: Mapping[str, Mapping[str, Run]],
    *,
    costs: Sequence[Mapping[str, float] | None] | None = None,
    logarithmic: bool = False,
    shaded: bool = False,
    measure: str = "distance to the solution",
) -> Figure:
    """Distance against steps, or against seconds in a panel that has the `costs` of a step.

    With `shaded`, what follows a label's comma picks the colour, and each panel has its own legend.
    """
    size = (4 * len(panels) + 0.6, 3.9)
    figure, axes = plt.subplots(1, len(panels), figsize=size, layout="constrained", squeeze=False)
    prices = costs or [None] * len(panels)
    for ax, (title, runs), cost in zip(axes[0], panels.items(), prices, strict=True):
        settings = list(dict.fromkeys(name.partition(",")[2] for name in runs if "," in name))
        for name, run in runs.items():
            look = style.line(name)
            if shaded and "," in name:
                look["color"] = _SHADES[settings.index(name.partition(",")[2])]
            _curve(ax, run, name, cost[name] if cost else 1, look)
        _frame(ax, list(runs.values()))
        ax.set(title=title, xlabel="seconds" if cost else "step")
        if logarithmic:
            ax.set(xscale="log", xlim=(50, None))
        else:
            ax.ticklabel_format(axis="x", scilimits=(-2, 4))
        if shaded:
            ax.legend(fontsize="x-small", loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)
    axes[0, 0].set_ylabel(measure)
    if not shaded:
        handles, labels = axes[0, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=7, frameon=False)
    return figure


def _curve(ax: Axes, run: Run, label: str | None, unit: float, look: Mapping[str, Any]) -> None:
    finite = np.flatnonzero(np.isfinite(run["distance"]))
    early = np.geomspace(1, len(finite), _POINTS // 4) - 1
    shown = finite[np.unique(np.r_[early, np.linspace(0, len(finite) - 1, _POINTS)].astype(int))]
    x, y = np.maximum(run["step"][shown], 1) * unit, np.fmin(run["distance"][shown], 1e30)
    ax.semilogy(x, y, label=label, **look)
    if run.get("status") == "diverged":
        ax.plot(x[-1], np.median(y[-3:]), "X", color=look["color"], mec="k", ms=8, zorder=5)


def _frame(ax: Axes, runs: Sequence[Run]) -> None:
    """Fit the axis to the runs that descend, so that those that diverge leave by the top."""
    start, least = runs[0]["distance"][0], min(np.nanmin(run["distance"]) for run in runs)
    span = max(start / max(least, 1e-6), 1.001)
    if span < 10:
        ax.set_yscale("linear")
    ax.set_ylim(start / span**1.04, start * span**0.15)


def breakdowns(runs: Mapping[tuple[int, int, str], Run]) -> Figure:
    """The gradient's norm for each table size, game and form."""
    tables = sorted({table for table, _, _ in runs})
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.4), sharey=True, layout="constrained")
    for (table, game, form), run in runs.items():
        look = {"color": "0.45"} if form == "as printed" else style.line("GDA-AM")
        ax, capped = axes[tables.index(table)], {**run, "distance": np.fmin(run["distance"], 1e9)}
        _curve(ax, capped, None if game else form, 1, look | {"linewidth": 0.7})
        ax.set(
            title=f"p = {table}", xlabel="step", ylim=(1e-9, 1e10), xscale="log", xlim=(50, None)
        )
    axes[0].set_ylabel("norm of the gradient")
    axes[0].legend(loc="lower left")
    return figure


def _band(ax: Axes, runs: Run, key: str, label: str, **look: Any) -> None:
    values, look = runs[key], style.line(label) | look
    ax.semilogy(runs["step"], np.median(values, axis=0), label=label, linewidth=1.2, **look)
    low, high = values.min(axis=0), values.max(axis=0)
    ax.fill_between(runs["step"], low, high, color=look["color"], alpha=0.12, linewidth=0)
    ax.set_xlabel("step")
    ax.legend(loc="lower left")


def rates_and_wgan(
    optimal: Mapping[str, np.ndarray], rates: Mapping[str, float], wgan: Mapping[str, Run]
) -> Figure:
    """Zhang and Yu's Figure 1. The first three WGAN methods share the middle panel."""
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for name, run in optimal.items():
        left.semilogy(run, label=name, **style.line(name))
        left.semilogy(run[0] * rates[name] ** np.arange(len(run)), "k:", linewidth=0.8)
    left.plot([], "k:", linewidth=0.8, label="predicted rate")
    left.set(title="Bilinear game, optimal parameters", xlabel="step", ylabel="distance")
    left.legend(loc="lower left")
    looks: tuple[dict[str, str], ...] = ({"color": "#E69F00"}, {}, {}, {}, {"color": "#332288"})
    for index, ((name, runs), look) in enumerate(zip(wgan.items(), looks, strict=True)):
        _band(middle if index < 3 else right, runs, "phi", name, **look)
    middle.set(title="WGAN, Gauss-Seidel updates", ylabel="|φ - v|²")
    middle.locator_params(axis="x", nbins=5)  # more five-digit labels would touch
    right.set(title="WGAN, the same αγ split in two ways", ylabel="|φ - v|²")
    return figure


def orders(noisy: Mapping[str, Run], exact: Mapping[str, Run]) -> Figure:
    """Zhang and Yu's Figure 3 above the same runs without noise; Jacobi and GS come in pairs."""
    figure, axes = plt.subplots(2, 3, figsize=(11, 5.6), sharex=True, layout="constrained")
    for index, name in enumerate(noisy):
        top, bottom = axes.T[index // 2]
        look = {} if index % 2 else {"color": "0.45"}
        _band(top, noisy[name], "phi", name, **look)
        _band(bottom, exact[name], "both", name, **look)
        top.set(title=name.split()[-1], xlabel="")
    axes[0, 0].set_ylabel("minibatches: |φ - v|²")
    axes[1, 0].set_ylabel("exact: |φ - v|² + |θ|²")
    return figure
