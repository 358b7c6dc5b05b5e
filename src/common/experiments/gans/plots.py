"""The figures of notebook 05."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns
import torch
from matplotlib.figure import Figure
from torch import Tensor

from common import style
from common.experiments.gans.summaries import METHODS, title
from common.experiments.gans.trainer import GAN

_SIDE = 6


def _name(gan: GAN) -> str:
    return title(gan).replace(" in place", "\nin place").replace("$", r"\$")  # a folder's own name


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
    palette = {name: style.line(name)["color"] for name in METHODS}
    for ax, (game, metric) in zip(axes, panels, strict=True):
        runs, look = scores[scores["game"] == game], {"palette": palette, "marker": ".", "ax": ax}
        sns.lineplot(
            runs, x="step", y=metric, hue="method", estimator="median", errorbar=("pi", 100), **look
        )
        ax.axhline(real[game][metric], color="black", linestyle=":", label="real images")
        lost = runs[runs[metric].isna()].groupby("method")["seed"].nunique()
        diverged = "".join(f"\n{name}: {count} diverged" for name, count in lost.items())
        better = "higher" if metric == "score" else "lower"
        ax.set(title=_name(gans[game]) + diverged, ylabel=f"{names[metric]} ({better} is better)")
        ax.legend().remove()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def samples(gans: Mapping[str, GAN], generated: Mapping[tuple[str, str], Tensor]) -> Figure:
    """For each game, real images and then those of each method in `generated`, if it has any."""
    columns = 1 + len(generated) // len(gans)
    shape, size = (
        (len(gans), columns) if generated else (1, len(gans)),
        (10, 8 / 3 * len(gans) if generated else 3.4),
    )
    figure, axes = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False)
    for row, (game, gan) in zip(axes.reshape(len(gans), -1), gans.items(), strict=True):
        images, _ = gan.data.load("train", gan.networks.size)
        order = torch.randperm(len(images), generator=torch.Generator().manual_seed(0))
        panels = {"real images": images[order[: _SIDE**2]]}
        panels |= {name: shown for (key, name), shown in generated.items() if key == game}
        for ax, (name, shown) in zip(row, panels.items(), strict=True):
            ax.imshow(_mosaic(shown), interpolation="nearest")
            ax.set(title=name, xticks=[], yticks=[])
        row[0].set_ylabel(_name(gan))
    return figure


def _mosaic(images: Tensor) -> Tensor:
    tiles = images[torch.arange(_SIDE**2) % len(images)].expand(-1, 3, -1, -1)
    return tiles.unflatten(0, (_SIDE, _SIDE)).permute(0, 3, 1, 4, 2).flatten(2, 3).flatten(0, 1)
