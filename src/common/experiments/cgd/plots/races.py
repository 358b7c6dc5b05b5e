"""Notebook 07's figures of the GAN and of covariance estimation."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from common import style
from common.experiments.cgd.bimodal import DATA, EXTENT
from common.experiments.cgd.summaries import AUTHORS_BUDGET, Run, log_residual

Trained = Mapping[tuple[str, float, int], Run]  # by method, η and seed
Races = Mapping[tuple[int, str, float, int], Run]  # by problem, method, η and seed
_MOMENTS = 6  # of a run, in a row of pictures
_MOST_FRAMES = 70


def _grid(rows: int, columns: int, size: tuple[float, float], sharey: Any = True) -> Any:
    options: dict[str, Any] = {"squeeze": False, "layout": "constrained", "sharex": True}
    return plt.subplots(rows, columns, figsize=size, sharey=sharey, **options)


def _names(runs: Mapping[Any, Run], position: int) -> list[str]:
    return list(dict.fromkeys(key[position] for key in runs))


def _portrait(ax: Axes, run: Run, index: int, arrows: bool = True) -> None:
    """The discriminator's logits, the modes, and the generator's points with their moves."""
    shot = {name: column[index] for name, column in run["snapshots"].items()}
    points, moves = shot["points"].astype(float), shot["arrows"].astype(float)
    axis = np.linspace(-EXTENT, EXTENT, len(shot["logits"]))
    ax.contourf(axis, axis, shot["logits"], np.linspace(-180, 180, 10), cmap="RdBu")
    for x, y in DATA.centres:
        ax.add_patch(Circle((x, y), 3 * DATA.deviation, fill=False, color="#117733", lw=1.3))
    seen = (abs(points) < EXTENT).all(axis=1)
    ax.plot(*points[seen].T, "k.", markersize=2)
    if arrows and seen.any() and (length := np.quantile(np.hypot(*moves[seen].T), 0.9)):
        moves = (0.3 * moves[seen] / length).T
        ax.quiver(*points[seen].T, *moves, angles="xy", scale_units="xy", scale=1, width=0.005)
    note = f"step {shot['step']}" + f", {1 - seen.mean():.0%} out of view" * (not seen.all())
    if run["blew_up"] and shot["step"] == len(run["steps"]["shares"]):
        note += "\ncannot play" if run["refusal"] else "\nblows up in this step"
    ax.text(-1.4, -1.4, note, fontsize=8, bbox={"facecolor": "w", "edgecolor": "none", "pad": 1.5})
    ax.set(xlim=axis[[0, -1]], ylim=axis[[0, -1]], aspect="equal", xticks=[], yticks=[])


def _moments(run: Run) -> list[int]:
    """The snapshots at the height of the first three visits to one mode, and from there evenly to
    the last."""
    points = torch.from_numpy(run["snapshots"]["points"]).float()
    shares = torch.stack([DATA.shares(each) for each in points]).numpy()
    visiting = np.flatnonzero(
        shares.max(axis=1) >= np.maximum(0.1, 4 * shares.min(axis=1))
    ).tolist()
    visits = groupby(visiting, key=lambda index: shares[index].argmax())
    peaks = [max(visit, key=lambda index: shares[index].max()) for _, visit in visits][:3] or [0]
    rest = np.linspace(peaks[-1], len(shares) - 1, _MOMENTS + 1 - len(peaks))[1:]
    return [*peaks, *rest.round().astype(int)]


def over_time(films: Mapping[str, Run]) -> Figure:
    """A row for each filmed run, with time running to the right."""
    figure, axes = _grid(len(films), _MOMENTS, (11, 1.85 * len(films)))
    for row, (name, run) in zip(axes, films.items(), strict=True):
        for ax, index in zip(row, _moments(run), strict=True):
            _portrait(ax, run, index)
        row[0].set_ylabel(name, fontweight="bold")
    return figure


def frames(films: Mapping[str, Run]) -> Iterator[Figure]:
    """The filmed runs side by side and step for step. One that has ended stays as it ended."""
    figure, axes = plt.subplots(1, len(films), figsize=(3.2 * len(films), 3.4), squeeze=False)
    figure.subplots_adjust(0.01, 0.01, 0.99, 0.92, wspace=0.03)
    longest = max((run["snapshots"]["step"] for run in films.values()), key=max)
    count = min(_MOST_FRAMES, len(longest))
    for step in longest[np.linspace(0, len(longest) - 1, count).round().astype(int)]:
        for ax, (name, run) in zip(axes[0], films.items(), strict=True):
            for artist in [*ax.collections, *ax.patches, *ax.lines, *ax.texts]:
                artist.remove()
            _portrait(ax, run, np.searchsorted(run["snapshots"]["step"], step, "right") - 1, False)
            ax.set_title(name, fontweight="bold")
        yield figure


def mode_balance(trained: Trained, step_sizes: Sequence[float]) -> Figure:
    names, first_seed = _names(trained, 0), _axis(trained, 2)[0]
    options: dict[str, Any] = {"sharey": True, "squeeze": False, "layout": "constrained"}
    size = (11, 1.6 * len(names))
    figure, axes = plt.subplots(len(names), len(step_sizes), figsize=size, **options)
    for ax, (name, lr) in zip(axes.flat, product(names, step_sizes), strict=True):
        run = trained[name, lr, first_seed]
        shares = run["steps"]["shares"] * [1, -1]
        for share, colour in zip(shares.T, ("#0072B2", "#E69F00"), strict=True):
            ax.fill_between(np.arange(len(share)), share, color=colour, lw=0, rasterized=True)
        if run["blew_up"]:
            ax.plot(len(shares), 0, "kX", clip_on=False)
        title = f"{name}, η = {lr}" + ": cannot play" * bool(run["refusal"])
        ax.set(title=title, xlim=(0, len(shares)), ylim=(-1, 1))
        ax.set_yticks([-1, 0, 1], ["1", "0", "1"])
    figure.supxlabel("step", fontsize="medium")
    figure.supylabel("share of the points at each mode", fontsize="medium")
    return figure


def radii(trained: Trained, step_sizes: Sequence[float]) -> Figure:
    """How far from the origin the generated points lie, in every run."""
    figure, axes = _grid(1, len(step_sizes), (11, 3.2))
    for ax, shown in zip(axes.flat, step_sizes, strict=True):
        for (name, lr, _), run in trained.items():
            if lr == shown:
                spent, radius = (run["steps"][key] for key in ("evaluations", "radius"))
                ax.loglog(spent, radius, linewidth=0.7, **style.line(name))
        ax.axvline(AUTHORS_BUDGET, color="black", linestyle=":", linewidth=1)
        ax.set(title=f"η = {shown}", xlabel="evaluations", ylim=(1e-2, 1e3))
    axes[0, 0].set_ylabel("median norm of the points")
    figure.legend(handles=_method_keys(trained, 0), loc="outside upper center", ncols=6)
    return figure


def _residuals(
    ax: Axes, runs: Races, key: tuple[int, str, float], budget: int, width: float = 0
) -> int:
    """Draw the median over the seeds that did not diverge, and return how many did."""
    seeds = [run for (*others, _), run in runs.items() if tuple(others) == key]
    alive, look = [run for run in seeds if not run["diverged"]], style.line(key[1])
    if alive:
        stretches = np.linspace(0, budget, 1000).reshape(50, 20)
        logs = np.array([np.median(log_residual(run, stretches), axis=1) for run in alive])
        x = stretches.mean(axis=1) / 1000
        ax.semilogy(x, 10 ** np.median(logs, axis=0), linewidth=width or 1.5, **look)
        if not width:
            low, high = 10 ** logs.min(axis=0), 10 ** logs.max(axis=0)
            ax.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
    ax.set(xlabel="thousands of evaluations", ylabel="residual")
    return len(seeds) - len(alive)


def _axis(runs: Mapping[Any, Run], position: int) -> list[Any]:
    return sorted({key[position] for key in runs})


def _method_keys(runs: Mapping[Any, Run], position: int = 1) -> list[Line2D]:
    refused = {key[position] for key, run in runs.items() if run["refusal"]}
    labels = {name: name + " (cannot play)" * (name in refused) for name in _names(runs, position)}
    return [Line2D([], [], **style.line(name), label=label) for name, label in labels.items()]


def overlaid(runs: Races, budget: int) -> Figure:
    """A panel for each size, in which a thicker line is a larger step size."""
    sizes, steps = _axis(runs, 0), _axis(runs, 2)
    widths = dict(zip(steps, np.linspace(0.7, 2.8, len(steps)), strict=True))
    figure, axes = _grid(1, len(sizes), (11, 3.6), sharey=False)
    for ax, d in zip(axes.flat, sizes, strict=True):
        pairs = product(_names(runs, 1), steps)
        lost = sum(_residuals(ax, runs, (d, name, lr), budget, widths[lr]) for name, lr in pairs)
        ax.set_title(f"d = {d}: {lost} of {len(runs) // len(sizes)} runs diverged")
    keys = [
        Line2D([], [], color="0.4", lw=width, label=f"η = {lr}") for lr, width in widths.items()
    ]
    figure.legend(handles=_method_keys(runs) + keys, loc="outside right center")
    return figure


def by_step_size(runs: Races, budget: int, title: str) -> Figure:
    """A row for each problem, which fills in `title`, and a column for each step size."""
    problems, steps, seeds = (_axis(runs, position) for position in (0, 2, 3))
    figure, axes = _grid(len(problems), len(steps), (11, 2.4 * len(problems)), sharey="row")
    for ax, (problem, lr) in zip(axes.flat, product(problems, steps), strict=True):
        lost = {name: _residuals(ax, runs, (problem, name, lr), budget) for name in _names(runs, 1)}
        names = [k if n == len(seeds) else f"{k} ({n})" for k, n in lost.items() if n]
        diverged = ", ".join(names) or "none"
        ax.set_title(f"{title.format(problem)}, η = {lr}\ndiverged: {diverged}", fontsize=9)
        ax.label_outer()
    figure.legend(handles=_method_keys(runs), loc="outside upper center", ncols=6)
    return figure
