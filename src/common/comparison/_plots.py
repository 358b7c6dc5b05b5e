"""The figures of a race."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from common import style
from common.comparison._rivals import RIVALS

if TYPE_CHECKING:
    from common.comparison._race import Race

_ACROSS = 3
_NAMED = 5
_LEAST_RIVALS = 2
_GREY = {"color": "0.8", "linestyle": "-", "lw": 0.9, "zorder": 1}
_EDGE = "† On at least one problem, a better step size may lie beyond the search."
_SPREAD = 10  # scores that span more than this factor get a logarithmic axis


class Printable(Figure):
    def savefig(self, *args: Any, **keywords: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # journals refuse Type 3
            super().savefig(*args, **keywords)


def plain(name: object) -> str:
    return str(name).replace("$", r"\$")


def _marked(name: Any, at_edge: Collection[Any]) -> str:
    return plain(name) + " †" * (name in at_edge)


def distinct_looks(names: Iterable[Any]) -> dict[Any, dict[str, Any]]:
    """Each method's usual line or, if a variant of it has taken that, a newcomer's."""
    looks: dict[Any, dict[str, Any]] = {}
    for name in names:
        usual = style.line(str(name))
        looks[name] = style.line(f"another {name}") if usual in looks.values() else usual
    return looks


def performance_profiles(ratios: Mapping[str, pd.DataFrame], at_edge: Collection[Any]) -> Figure:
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
            ax.semilogx(
                factors, share[k] + shift, label=_marked(names[k], at_edge), **looks[names[k]]
            )
        for line in np.delete(share, named, axis=0):
            ax.semilogx(factors, line, color="0.85", lw=0.8, zorder=1, label="the others")
        ax.set(xlabel=f"within this factor of the winner's {cost}", xlim=(1, 1000))
    axes[0].set(ylabel="share of the problems solved", ylim=(-0.03, 1.03))
    lines = axes[0].get_lines()[: len(named) + 1]
    figure.legend(lines, [line.get_label() for line in lines], loc="outside right center")
    if any(names[k] in at_edge for k in named):
        figure.supxlabel(_EDGE, size="small")
    return figure


def race_looks(race: "Race", also: Collection[Any] = ()) -> dict[Any, dict[str, Any]]:
    """Lines for the methods, best first: the user's own bold, and all but the best rivals grey."""
    names = [*race.ranking().index]
    rivals = [name for name in names if name not in race.own]
    own = [name for name in names if name in race.own][:_NAMED]
    chosen = [*own, *rivals[: max(_NAMED - 1 - len(own), _LEAST_RIVALS)], *also]
    looks = distinct_looks(name for name in names if name in chosen)
    bold = {name: looks[name] | {"lw": 2.8, "zorder": 4} for name in own if rivals}
    return {name: bold.get(name) or looks.get(name, _GREY) for name in names}


def curves_and_ranks(race: "Race", x: str, also: Collection[Any]) -> Figure:
    runs, ranking, looks = race.runs, race.ranking(), race_looks(race, also)
    panels = len(race.problems) + 1
    across = 2 if panels == 4 else min(panels, _ACROSS)
    down = math.ceil(panels / across)
    size = (4.2 * across + 1.6, max(3.2 * down, 0.25 * len(ranking) + 1))
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=Printable)
    for index, (problem, training) in enumerate(race.problems.items(), 1):
        ax = figure.add_subplot(down, across, index)
        marks = sorted({0, *training.checked_at(), *training.judged_at()})
        _curves(ax, race.curves[race.curves["problem"] == problem], marks, looks, x)
        ax.set(title=plain(problem), xlabel=x, ylabel=plain(training.measure))
        refused = runs[(runs["problem"] == problem) & (runs["outcome"] == "refused")]["method"]
        if len(refused):
            text = "cannot play:\n" + "\n".join(map(plain, refused.unique()))
            ax.text(0.02, 0.03, text, transform=ax.transAxes, size="small", color="0.3")

    at_edge = {*runs["method"][["step size" in edges for edges in runs["edges"]]]}
    ax = figure.add_subplot(down, across, panels)
    for place, (name, row) in enumerate(ranking.iterrows()):
        colour = "0.65" if looks[name] is _GREY else looks[name]["color"]
        ax.plot([row["low"], row["high"]], [place] * 2, color=colour, lw=looks[name].get("lw"))
        ax.plot(row["rank"], place, "o", color=colour)
    ax.set_yticks(range(len(ranking)), [_marked(name, at_edge) for name in ranking.index])
    ax.set(xlabel="mean rank, with its 95% interval", ylim=(len(ranking) - 0.5, -0.5))
    key = [(look, _marked(name, at_edge)) for name, look in looks.items() if look is not _GREY]
    key += [(_GREY, "the others")] * (len(key) < len(looks))
    cross = {"color": "k", "marker": "x", "ls": ""}
    key += [(cross, "diverged")] * bool((runs["outcome"] == "diverged").any())
    handles = [Line2D([], [], **look) for look, _ in key]
    figure.legend(handles, [label for _, label in key], loc="outside right upper")
    if at_edge:
        figure.supxlabel(_EDGE, size="small")
    return figure


def _curves(
    ax: Axes, curves: pd.DataFrame, marks: list[int], looks: Mapping[Any, Any], x: str
) -> None:
    """A line joins the medians of the scores that the runs had on reaching each of `marks`."""
    medians = []
    for name, own in curves.dropna().groupby("method", sort=False):
        reached = [
            run[[x, "score"]]
            .to_numpy()
            .take(run["evaluations"].searchsorted(marks), 0, mode="clip")
            for _, run in own.groupby("seed")
        ]
        (at, median), scores = np.median(reached, axis=0).T, np.array(reached)[..., 1]
        ax.plot(at, median, **looks[name])
        medians.append(median)
        if looks[name] is not _GREY:
            low = np.quantile(scores, 0.25, axis=0, method="lower")
            high = np.quantile(scores, 0.75, axis=0, method="higher")
            ax.fill_between(at, low, high, color=looks[name]["color"], alpha=0.12, lw=0)
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        for end in own[x][own["score"] == math.inf]:
            ax.plot(end, 1, "x", color=looks[name]["color"], **edge)
    if not medians:
        return
    seen, start = np.concatenate(medians), max(median[0] for median in medians)
    seen = seen[np.isfinite(seen)]
    # A run on its way to infinity must not flatten the others.
    least, most = seen.min(), min(seen.max(), start + 2 * abs(start))
    if 0 < _SPREAD * least < most:
        ax.set(yscale="log", ylim=(least / 1.5, most * 1.5))
    elif least < most:
        ax.set_ylim(least - 0.08 * (most - least), most + 0.05 * (most - least))
