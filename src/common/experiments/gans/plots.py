"""The figures of notebook 05."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import torch
from matplotlib.figure import Figure
from torch import Tensor

from common import style
from common.experiments.gans.scoring import SHOWN
from common.experiments.gans.summaries import BETTER, note, title
from common.experiments.gans.trainer import GAN

_SIDE = round(SHOWN**0.5)


def _name(words: str) -> str:
    return words.replace(" in place", "\nin place").replace("$", r"\$")  # a folder's own name


def curves(
    panels: Sequence[tuple[str, str]],
    scores: pd.DataFrame,
    real: Mapping[str, Mapping[str, float]],
    gans: Mapping[str, GAN],
    names: Mapping[str, str],
) -> Figure:
    """For each game that was played and its metric, the median and the range over seeds."""
    panels = [(game, metric) for game, metric in panels if game in gans]
    figure, axes = plt.subplots(1, len(panels), figsize=(11, 3.6), layout="constrained")
    for ax, (game, metric) in zip(axes, panels, strict=True):
        heading = [_name(title(gans[game]))]
        for name, runs in scores[scores["game"] == game].groupby("method", sort=False):
            by_step, look = runs.groupby("step")[metric], style.line(name)
            low, high = by_step.min(), by_step.max()
            ax.plot(by_step.median(), marker=".", label=name, **look)
            ax.fill_between(low.index, low, high, color=look["color"], alpha=0.15, linewidth=0)
            heading += [f"{name}: {note(runs).partition(':')[0]}"] * bool(note(runs))
        ax.axhline(real[game][metric], color="black", linestyle=":", label="real images")
        ax.set(
            title="\n".join(heading), xlabel="step", ylabel=f"{names[metric]}\n({BETTER[metric]})"
        )
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def mosaics(rows: Mapping[str, Mapping[str, Tensor]]) -> Figure:
    """A square of images for each row and column."""
    shape = len(rows), max(map(len, rows.values()))
    size = 2.5 * shape[1] + 0.4, 2.65 * shape[0]
    figure, axes = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False)
    for row, (label, panels) in zip(axes, rows.items(), strict=True):
        for ax, (name, shown) in zip(row, panels.items(), strict=True):
            ax.imshow(_mosaic(shown).numpy(), interpolation="nearest")
            ax.set(title=_name(name), xticks=[], yticks=[])
        row[0].set_ylabel(_name(label))
    return figure


def final_images(
    gans: Mapping[str, GAN], real: Mapping[str, Tensor], runs: Mapping[Any, Mapping[str, Any]]
) -> Figure:
    """For each game, real images and each method's on the first seed."""
    rows = {game: {"real images": real[game]} for game in gans}
    first = min(seed for *_, seed in runs)
    for (game, name, seed), run in runs.items():
        if seed == first:
            fate = "cannot play" if run["refusal"] else "before it diverged"
            rows[game][f"{name}: {fate}" if run["diverged"] else name] = run["images"]
    return mosaics({title(gans[game]): row for game, row in rows.items()})


def _mosaic(images: Tensor) -> Tensor:
    tiles = images[torch.arange(_SIDE**2) % len(images)].expand(-1, 3, -1, -1)
    return tiles.unflatten(0, (_SIDE, _SIDE)).permute(0, 3, 1, 4, 2).flatten(2, 3).flatten(0, 1)
