"""The figures of notebook 02. A run is a dict with "step", "distance" and "status"."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from common import style

Run = Mapping[str, Any]
_POINTS = 400
_FAR = 1e4  # a squared distance that would wreck the WGAN's axes
_SHADES = ("#DDAA33", "#BB5566", "#332288", "#117733", "#6699CC", "#000000")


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
                look["color"] = _SHADES[settings.index(name.partition(",")[2]) % len(_SHADES)]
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


def sizes(
    panels: Mapping[str, Mapping[str, Run]],
    others: Sequence[Sequence[tuple[str, Run]]] = (),
    costs: Sequence[Mapping[str, float]] = (),
    ours: Sequence[Run] = (),
) -> Figure:
    """The share of the first distance that is left, on one scale for all the panels.

    A panel's `others` are named runs on other games, and are faint. With each panel's `costs` of a
    step, the runs are drawn against time. Where no run gets far, an inset magnifies the top.
    `ours` has for each panel a run with `carry=1`, which is not in the paper.
    """
    size = (4 * len(panels) + 0.6, 4.2)
    figure, axes = plt.subplots(1, len(panels), figsize=size, layout="constrained", sharey=True)
    shares = [{name: _relative(run) for name, run in runs.items()} for runs in panels.values()]
    least = [min(np.nanmin(run["distance"]) for run in runs.values()) for runs in shares]
    floor = min(0.1, *least, *(np.nanmin(_relative(run)["distance"]) for run in ours)) / 3
    for k, (ax, title) in enumerate(zip(axes, panels, strict=True)):
        for name, run in others[k] if others else ():
            _curve(ax, _relative(run), None, 1, style.line(name) | {"alpha": 0.3, "lw": 0.7})
        if ours:
            label = "carry 1 (ours, not in the paper)"
            _curve(
                ax, _relative(ours[k]), label, 1, style.line("GDA-AM, carry 1") | {"linestyle": ":"}
            )
        views = [ax]
        if floor**0.25 < least[k] < 1:
            views.append(
                inset := ax.inset_axes((0.17, 0.1, 0.31, 0.34) if ours else (0.2, 0.12, 0.72, 0.5))
            )
            inset.set_title("the top, magnified", fontsize="small")
        for view in views:
            for name, run in shares[k].items():
                _curve(view, run, name, costs[k][name] if costs else 1, style.line(name))
            shortest = min(costs[k].values()) if costs else 1
            view.set(xscale="log", xlim=(100 * shortest, None))
        if len(views) > 1:
            inset.set(yscale="linear", ylim=(1.05 * least[k] - 0.05, 1.1 - 0.1 * least[k]))
            inset.tick_params(labelsize="x-small")
            inset.xaxis.set_minor_formatter(NullFormatter())
        ax.set(title=title, xlabel="seconds" if costs else "step", ylim=(floor, floor**-0.08))
        ax.xaxis.set_minor_formatter(NullFormatter())
    axes[0].set_ylabel("distance to the solution,\nover that at the start")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=9, frameon=False)
    return figure


def _relative(run: Run) -> Run:
    return {**run, "distance": run["distance"] / run["distance"][0]}


def arrivals(runs: Mapping[str, Run]) -> Figure:
    """The curves, and beside them the steps that each run took to arrive."""
    figure, (curves, bars) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    for row, (name, run) in enumerate(runs.items()):
        look = style.line(name)
        _curve(
            curves,
            run,
            None if "," in name else name,
            1,
            look | {"lw": 0.7 if "," in name else 1.8},
        )
        steps, arrived = run["step"][-1], run["status"] == "converged"
        ending = "broke down or diverged" if run["status"] == "diverged" else "still on its way"
        bars.barh(row, steps - 1, left=1, color=look["color"], alpha=0.6 if arrived else 0.15)
        bars.text(1.5, row, f"{steps:,}" if arrived else f"{ending} at {steps:,}", va="center")
    _frame(curves, list(runs.values()))
    curves.set(xscale="log", xlim=(100, None), xlabel="step", ylabel="distance to the solution")
    curves.legend(loc="lower left")
    bars.set(xscale="log", xlim=(1, None), xlabel="steps to a distance of 1e-5")
    bars.set_yticks(range(len(runs)), list(runs))
    bars.invert_yaxis()
    bars.grid(False)
    return figure


def _curve(ax: Axes, run: Run, label: str | None, unit: float, look: Mapping[str, Any]) -> None:
    finite = np.flatnonzero(np.isfinite(run["distance"]))
    early = np.geomspace(1, len(finite), _POINTS // 4) - 1
    shown = finite[np.unique(np.r_[early, np.linspace(0, len(finite) - 1, _POINTS)].astype(int))]
    x, y = np.maximum(run["step"][shown], 1) * unit, np.fmin(run["distance"][shown], 1e30)
    ax.semilogy(x, y, label=label, **look)
    if run.get("status") == "diverged":
        size = 5 if "alpha" in look else 8
        ax.plot(x[-1], min(y[-3:]), "X", color=look["color"], mec="k", mew=0.6, ms=size, zorder=5)


def _frame(ax: Axes, runs: Sequence[Run]) -> None:
    """Fit the axis to the runs that descend, so that those that diverge leave by the top."""
    start, least = runs[0]["distance"][0], min(np.nanmin(run["distance"]) for run in runs)
    span = max(start / max(least, 1e-6), 1.001)
    if span < 10:
        ax.set_yscale("linear")
    ax.set_ylim(start / span**1.04, start * span**0.15)


def breakdowns(runs: Mapping[tuple[int, int, str], Run]) -> Figure:
    """The gradient's norm for each table size, game and form."""
    tables, first = sorted({table for table, _, _ in runs}), min(game for _, game, _ in runs)
    figure = plt.figure(figsize=(12, 3.4), layout="constrained")
    axes = figure.subplots(1, len(tables), sharey=True, squeeze=False)[0]
    looks = {"as printed": {"color": "0.45"}, "library": style.line("GDA-AM")}
    for (table, game, form), run in runs.items():
        look = looks.get(form) or style.line(form)
        ax, capped = axes[tables.index(table)], {**run, "distance": np.fmin(run["distance"], 1e9)}
        _curve(ax, capped, form if game == first else None, 1, look | {"linewidth": 0.7})
    span = 50, 1.3 * max(run["step"][-1] for run in runs.values())
    for ax, table in zip(axes, tables, strict=True):
        ax.set(title=f"p = {table}", xlabel="step", xscale="log", xlim=span, ylim=(1e-9, 1e10))
    axes[0].set_ylabel("norm of the gradient")
    axes[0].legend(loc="lower left")
    return figure


def _band(ax: Axes, runs: Run, key: str, label: str, **look: Any) -> None:
    values, look = runs[key], style.line(label) | look
    label += " (diverges)" * bool(values.max() > _FAR)
    values = np.where(values > _FAR, np.nan, values)
    ax.semilogy(runs["step"], np.median(values, axis=0), label=label, linewidth=1.2, **look)
    low, high = values.min(axis=0), values.max(axis=0)
    ax.fill_between(runs["step"], low, high, color=look["color"], alpha=0.12, linewidth=0)
    ax.set_xlabel("step")
    ax.legend(loc="best")


def rates_and_wgan(
    optimal: Mapping[str, np.ndarray], rates: Mapping[str, float], wgan: Mapping[str, Run]
) -> Figure:
    """Zhang and Yu's Figure 1. The right panel takes the WGAN runs whose name gives an α."""
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for name, run in optimal.items():
        left.semilogy(run, label=name, **style.line(name))
        left.semilogy(run[0] * rates[name] ** np.arange(len(run)), "k:", linewidth=0.8)
    left.plot([], "k:", linewidth=0.8, label="predicted rate")
    left.set(title="Bilinear game, optimal parameters", xlabel="step", ylabel="distance")
    left.legend(loc="lower left")
    colours = {"GS Adam": {"color": "#E69F00"}, "EG, α = 0.02, γ = 2": {"color": "#332288"}}
    for name, runs in wgan.items():
        _band(right if "α" in name else middle, runs, "phi", name, **colours.get(name, {}))
    middle.set(title="WGAN, Gauss-Seidel updates", ylabel="|φ - v|²")
    middle.locator_params(axis="x", nbins=5)  # more five-digit labels would touch
    right.set(title="WGAN, the same αγ split in two ways", ylabel="|φ - v|²")
    return figure


def orders(noisy: Mapping[str, Run], exact: Mapping[str, Run]) -> Figure:
    """Zhang and Yu's Figure 3 above the same runs without noise; Jacobi and GS come in pairs."""
    figure = plt.figure(figsize=(11, 5.6), layout="constrained")
    axes = figure.subplots(2, (len(noisy) + 1) // 2, sharex=True, squeeze=False)
    for index, name in enumerate(noisy):
        top, bottom = axes.T[index // 2]
        look = {} if index % 2 else {"color": "0.45"}
        _band(top, noisy[name], "phi", name, **look)
        _band(bottom, exact[name], "both", name, **look)
        top.set(title=name.split()[-1], xlabel="")
    axes[0, 0].set_ylabel("minibatches: |φ - v|²")
    axes[1, 0].set_ylabel("exact: |φ - v|² + |θ|²")
    return figure
