"""Notebook 07's figures of the GAN and of covariance estimation."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from common import style
from common.experiments.cgd.bimodal import DATA, EXTENT
from common.experiments.cgd.summaries import Run, gan_summary, log_residual

Trained = Mapping[tuple[str, float, int], Run]  # by method, η and seed
Races = Mapping[tuple[int, str, float, int], Run]  # by problem, method, η and seed
_RACERS = ("OGDA", "SGA", "ConOpt", "CGD")


def _grid(rows: int, columns: int, size: tuple[float, float], sharey: Any = True) -> Any:
    options: dict[str, Any] = {"squeeze": False, "layout": "constrained", "sharex": True}
    return plt.subplots(rows, columns, figsize=size, sharey=sharey, **options)


def _portrait(ax: Axes, run: Run, index: int) -> None:
    """The discriminator's logits, the modes, and the generator's points with their moves."""
    shot = {name: column[index] for name, column in run["snapshots"].items()}
    points, arrows, logits = shot["points"], shot["arrows"], shot["logits"]
    axis, peak = np.linspace(-EXTENT, EXTENT, len(logits)), abs(logits).max()
    if 0 < peak < 1e300:
        ax.contourf(axis, axis, logits / peak, np.linspace(-1.3, 1.3, 14), cmap="RdBu")
    for x, y in DATA.centres:
        ax.add_patch(Circle((x, y), 3 * DATA.deviation, fill=False, color="#117733", lw=1.3))
    seen = (abs(points) < EXTENT).all(axis=1)
    ax.plot(*points[seen].T, "k.", markersize=2)
    if seen.any() and 0 < (length := np.quantile(np.hypot(*arrows[seen].T), 0.9)) < np.inf:
        moves = (0.3 * arrows[seen] / length).T
        ax.quiver(*points[seen].T, *moves, angles="xy", scale_units="xy", scale=1, width=0.005)
    note = f"step {shot['step']}, logits within ±{peak:.2g}\n{1 - seen.mean():.0%} out of view"
    ax.text(-1.4, -1.4, note, fontsize=7, bbox={"facecolor": "w", "edgecolor": "none", "pad": 1.5})
    ax.set(xlim=axis[[0, -1]], ylim=axis[[0, -1]], aspect="equal", xticks=[], yticks=[])


def final_states(trained: Trained, step_sizes: Sequence[float]) -> Figure:
    figure, axes = _grid(4, len(step_sizes), (2.4 * len(step_sizes), 10.6))
    for ax, (name, lr) in zip(axes.flat, product(_RACERS, step_sizes), strict=True):
        _portrait(ax, trained[name, lr, 0], -1)
        ax.set_title(f"η = {lr}: {gan_summary(trained[name, lr, 0])['outcome']}", fontsize=9)
    for ax, name in zip(axes[:, 0], _RACERS, strict=True):
        ax.set_ylabel(name, fontweight="bold")
    return figure


def story(run: Run) -> Figure:
    figure, axes = _grid(1, 5, (11, 2.4))
    for ax, share in zip(axes.flat, (0.025, 0.05, 0.1, 0.25, 1), strict=True):
        _portrait(ax, run, round(share * (len(run["snapshots"]["step"]) - 1)))
    return figure


def mode_balance(trained: Trained, step_sizes: Sequence[float]) -> Figure:
    options: dict[str, Any] = {"sharey": True, "squeeze": False, "layout": "constrained"}
    figure, axes = plt.subplots(4, len(step_sizes), figsize=(11, 6.4), **options)
    for ax, (name, lr) in zip(axes.flat, product(_RACERS, step_sizes), strict=True):
        run = trained[name, lr, 0]
        shares = run["steps"]["shares"] * [1, -1]
        for share, colour in zip(shares.T, ("#0072B2", "#E69F00"), strict=True):
            ax.fill_between(np.arange(len(share)), share, color=colour, lw=0, rasterized=True)
        if run["blew_up"]:
            ax.plot(len(shares), 0, "kX", clip_on=False)
        ax.set(title=f"{name}, η = {lr}", xlim=(0, len(shares)), ylim=(-1, 1))
        ax.set_yticks([-1, 0, 1], ["1", "0", "1"])
    figure.supxlabel("step", fontsize="medium")
    figure.supylabel("share of the points at each mode", fontsize="medium")
    return figure


def _residuals(
    ax: Axes, runs: Races, key: tuple[int, str, float], budget: int, width: float = 0
) -> int:
    """Draw the median over the seeds that did not diverge, and return how many did."""
    seeds = [run for (*others, _), run in runs.items() if tuple(others) == key]
    alive, look = [run for run in seeds if not run["diverged"]], style.line(key[1])
    if alive:
        stretches = np.linspace(0, budget, 1000).reshape(100, 10)
        logs = np.array([np.median(log_residual(run, stretches), axis=1) for run in alive])
        x = stretches.mean(axis=1) / 1000
        ax.semilogy(x, 10 ** np.median(logs, axis=0), linewidth=width or 1.5, **look)
        if not width:
            low, high = 10 ** logs.min(axis=0), 10 ** logs.max(axis=0)
            ax.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
    ax.set(xlabel="thousands of evaluations", ylabel="residual")
    return len(seeds) - len(alive)


def _axis(runs: Races, position: int) -> list[Any]:
    return sorted({key[position] for key in runs})


def _method_keys() -> list[Line2D]:
    return [Line2D([], [], **style.line(name), label=name) for name in _RACERS]


def overlaid(runs: Races, budget: int) -> Figure:
    """A panel for each size, in which a thicker line is a larger step size."""
    sizes, steps = _axis(runs, 0), _axis(runs, 2)
    widths = dict(zip(steps, np.linspace(0.7, 2.8, len(steps)), strict=True))
    figure, axes = _grid(1, len(sizes), (11, 3.6), sharey=False)
    for ax, d in zip(axes.flat, sizes, strict=True):
        pairs = product(_RACERS, steps)
        lost = sum(_residuals(ax, runs, (d, name, lr), budget, widths[lr]) for name, lr in pairs)
        ax.set_title(f"d = {d}: {lost} of {len(runs) // len(sizes)} runs diverged")
    keys = [
        Line2D([], [], color="0.4", lw=width, label=f"η = {lr}") for lr, width in widths.items()
    ]
    figure.legend(handles=_method_keys() + keys, loc="outside right center")
    return figure


def by_step_size(runs: Races, budget: int, title: str) -> Figure:
    """A row for each problem, which fills in `title`, and a column for each step size."""
    problems, steps, seeds = (_axis(runs, position) for position in (0, 2, 3))
    figure, axes = _grid(len(problems), len(steps), (11, 2.4 * len(problems)), sharey="row")
    for ax, (problem, lr) in zip(axes.flat, product(problems, steps), strict=True):
        lost = {name: _residuals(ax, runs, (problem, name, lr), budget) for name in _RACERS}
        names = [k if n == len(seeds) else f"{k} ({n})" for k, n in lost.items() if n]
        diverged = ", ".join(names) or "none"
        ax.set_title(f"{title.format(problem)}, η = {lr}\ndiverged: {diverged}", fontsize=9)
        ax.label_outer()
    figure.legend(handles=_method_keys(), loc="outside upper center", ncols=4)
    return figure
