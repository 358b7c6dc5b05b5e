"""The figures of notebook 04. A result is what `experiments.density.runs.race` gives."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from common import style
from common.experiments.density.summaries import fit, note
from common.metrics.points import scores

Results = Mapping[str, Mapping[str, Any]]

_LABELS = {
    "modes": "modes found",
    "good": "share of good points",
    "fit": "fit (1 is best)",
    "distance": "distance (lower is better)",
    "travel": "how far the weights have moved",
}
_ORDERS = {"Jacobi": {"color": "#0072B2"}, "GS": {"color": "#E69F00", "linestyle": "--"}}
_RIDGES = ("#000000", "#0072B2", "#009E73", "#CC79A7")


def _real(data: Any, count: int) -> torch.Tensor:
    return data.sample(count, torch.Generator().manual_seed(0))


def targets(data: Mapping[str, Any]) -> Figure:
    figure, axes = plt.subplots(1, len(data), figsize=(7.5, 2.7), layout="constrained")
    for ax, (name, each) in zip(axes, data.items(), strict=True):
        ax.scatter(*_real(each, 2000).T, s=3, color="#117755", linewidths=0)
        ax.set(title=name, xticks=[], yticks=[], aspect="equal", frame_on=False)
    return figure


def snapshots(rows: Results, moments: Sequence[float]) -> Figure:
    """The first seed of each result, at the given shares of its run."""
    # Below 3.2 inches, a single row's titles are clipped and the legend covers its labels.
    size = (2.3 * len(moments), max(2.3 * len(rows) + 0.45, 3.2))
    figure, axes = plt.subplots(
        len(rows), len(moments), figsize=size, layout="constrained", squeeze=False
    )
    for row, (label, result) in zip(axes, rows.items(), strict=True):
        real, steps = _real(result["data"], 2500), result["step"]
        limits = 1.25 * real.abs().max().item() * np.array([-1, 1])
        for ax, moment in zip(row, moments, strict=True):
            kept = np.abs(steps[result["drawn"]] - moment * steps[-1]).argmin()
            points, at = result["points"][kept].astype(float), result["drawn"][kept]
            ax.scatter(*real.T, s=9, color="#7FD4B8", linewidths=0, label="real")
            ax.scatter(*points.T, s=1.8, color="#661144", linewidths=0, label="generated")
            modes, good = result["modes"][0, at], result["good"][0, at]
            words = f"{modes} {'mode' if modes == 1 else 'modes'}, {good:.0%} good"
            if not (abs(points) < limits[1]).all(axis=1).any():
                words = "out of view" if np.isfinite(result["distance"][0, at]) else "diverged"
            words = "cannot play" if result["refusal"] else words
            ax.set(xlim=limits, ylim=limits, xticks=[], yticks=[], aspect="equal")
            title = f"step {steps[at]:,}" if ax in axes[0] else ""
            ax.set(title=title, xlabel=words, frame_on=False)
        row[0].set_ylabel(label, fontweight="bold")
    legend = ax.get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=2, markerscale=3)
    return figure


def _bands(ax: Axes, rows: Results, measure: str) -> None:
    """The median over seeds inside their range, and the score of real points as a dotted line."""
    variants = [label for label in rows if label.startswith("GDA-AM, ")]
    for label, result in rows.items():
        values = fit(result, result["data"]) if measure == "fit" else result[measure]
        look = _ORDERS.get(label) or style.line(label)
        if label in variants:
            look = {"color": _RIDGES[variants.index(label) % len(_RIDGES)]}
        lost = f" ({note(result).partition(':')[0]})" if note(result) else ""
        ax.plot(result["step"], np.median(values, axis=0), label=label + lost, **look)
        band = values.min(axis=0), values.max(axis=0)
        ax.fill_between(result["step"], *band, color=look["color"], alpha=0.15, linewidth=0)
    ideal = scores(_real(result["data"], result["samples"]), result["data"])
    ideal["fit"] = fit(ideal, result["data"])
    if measure in ideal:
        ax.axhline(ideal[measure], color="black", linestyle=":", linewidth=1, label="real points")
    if measure == "distance":
        ax.set(yscale="log", ylim=(0.7 * ideal[measure], 5 * result[measure][:, 0].max()))
    ax.set(xlabel="step", ylabel=_LABELS[measure])
    ax.locator_params(axis="x", nbins=4)  # long labels would collide


def curves(races: Mapping[str, Results]) -> Figure:
    size = (12.5, 2.6 * len(races))
    figure, axes = plt.subplots(len(races), 4, figsize=size, layout="constrained", squeeze=False)
    for row, (title, rows) in zip(axes, races.items(), strict=True):
        for ax, measure in zip(row, ("modes", "good", "fit", "distance"), strict=True):
            _bands(ax, rows, measure)
        row[0].set_title(title, fontweight="bold", loc="left")
        row[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def ridges(rows: Results, corrections: Mapping[float, Any]) -> Figure:
    """Training at several ridges, and the size of the mixing that each leaves."""
    figure, (good, travel, size) = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
    _bands(good, rows, "good")
    _bands(travel, rows, "travel")
    travel.set_ylim(0, 2 * np.nanmax(next(iter(rows.values()))["travel"]) or None)
    low, middle, high = np.quantile(list(corrections.values()), [0.1, 0.5, 0.9], axis=1)
    errors = [middle - low, high - middle]
    size.errorbar(list(corrections), middle, errors, marker="o", **style.line("GDA-AM"))
    size.set(xscale="log", yscale="log", xlabel="ridge λ", ylabel="correction, in Adam steps")
    figure.legend(*good.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
