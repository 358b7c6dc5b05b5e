"""The figures of notebook 06."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

from common import style
from common.experiments.robust.summaries import RADII, Runs, by_row, label, percent

_COLOURS = {
    "plain": "#777777",
    "madry": "#0072B2",
    "trades-0.35": "#56B4E9",
    "trades-0.40": "#332288",
    "finite-max": "#009E73",
    "smoothed-gda": "#CC79A7",
}


def _look(row: str) -> dict[str, Any]:
    return {"color": _COLOURS[row]} if row in _COLOURS else style.line(label(row))


def digits(rows: Mapping[str, Tensor]) -> Figure:
    """A strip of images for each label."""
    figure, axes = plt.subplots(len(rows), figsize=(8, len(rows)), layout="constrained")
    for ax, (name, images) in zip(axes, rows.items(), strict=True):
        ax.imshow(np.hstack(list(images[:, 0])), cmap="gray_r", vmin=0, vmax=1)
        ax.set(ylabel=name, xticks=[], yticks=[], frame_on=False)
    return figure


def losses(runs: Runs, events: Mapping[str, float]) -> Figure:
    """The median and the range over seeds. An event is at a share of the run."""
    figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
    starts = []
    for name, seeds in by_row(runs).items():
        loss, update = np.array([run["loss"].numpy() for run in seeds]), seeds[0]["update"].numpy()
        blocks = np.array_split(np.arange(len(update)), min(30, len(update)))
        ends = update[[block[-1] for block in blocks]]
        means, look = np.array([loss[:, block].mean(axis=1) for block in blocks]).T, _look(name)
        title = label(name) + " (diverged)" * any(run["diverged"] for run in seeds)
        ax.plot(ends, np.median(means, axis=0), label=title, **look)
        ax.fill_between(ends, means.min(0), means.max(0), color=look["color"], alpha=0.2, lw=0)
        starts.append(loss[0, 0])
    updates, top = update[-1], min(1.1 * ax.get_ylim()[1], 2 * np.nanmedian(starts))
    for event, share in events.items():
        ax.axvline(share * updates, color="black", linestyle=":", linewidth=1)
        ax.text(share * updates, 0.98, f" {event}", va="top", transform=ax.get_xaxis_transform())
    ax.set(xlabel="update", ylabel="training loss", ylim=(0, top))
    figure.legend(loc="outside right upper")
    return figure


def protocols(weak: Runs, strong: Runs) -> Figure:
    """Each network's accuracy under both attacks, on the digits that met both."""
    figure, axes = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
    for y, (name, seeds) in enumerate(by_row(strong).items()):
        count, colour = seeds[0]["correct"].shape[1], _look(name)["color"]
        left = np.array([percent(run["correct"]) for run in seeds]).T
        claimed = np.array([percent(run["pgd40"][:, :count]) for run in by_row(weak)[name]]).T
        for ax, low, high in zip(axes, left, claimed, strict=True):
            ax.plot([np.median(low), np.median(high)], [y, y], color=colour, alpha=0.4, lw=3)
            ax.plot(high, [y] * len(high), "o", color=colour, markerfacecolor="none")
            ax.plot(low, [y] * len(low), "o", color=colour, alpha=0.8)
    for ax, radius in zip(axes, RADII, strict=True):
        ax.set(title=f"ε = {radius}", xlabel="test accuracy (%)", xlim=(-4, 104))
    axes[0].set_yticks(range(y + 1), [label(name) for name in by_row(strong)])
    axes[0].invert_yaxis()
    axes[0].plot([], "ok", markerfacecolor="none", label="the paper's PGD-40")
    axes[0].plot([], "ok", label="strong attack")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def examples(images: Tensor, labels: Tensor, found: Mapping[str, Tensor]) -> Figure:
    """Clean digits above what the strong attack made of them at each radius."""
    count = found["examples"].shape[1]
    figure, axes = plt.subplots(4, count, figsize=(9, 4.6), layout="constrained", squeeze=False)
    for (row, i), ax in np.ndenumerate(axes):
        image, title, faint = images[i], f"label {labels[i]}", False
        if row:
            image, faint = found["examples"][row - 1, i], bool(found["correct"][row - 1, i])
            title = "withstood" if faint else f"read as {found['predictions'][row - 1, i]}"
        ax.imshow(image[0], cmap="gray_r", vmin=0, vmax=1, alpha=0.15 if faint else 1)
        ax.set(xticks=[], yticks=[], frame_on=False)
        ax.set_title(title, fontsize=9)
    for ax, name in zip(axes[:, 0], ["clean", *(f"ε = {r}" for r in RADII)], strict=True):
        ax.set_ylabel(name)
    return figure
