"""The figures of notebook 09."""

import math

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from common.comparison import Race
from common.comparison._plots import distinct_looks, plain


def samples(race: Race, problem: str) -> Figure:
    """What each method's generator makes in the end, on the first seed."""
    runs = race.runs[(race.runs["problem"] == problem) & (race.runs["seed"] == 0)]
    looks, across = distinct_looks(runs["method"]), 5
    down = math.ceil(len(runs) / across)
    figure = plt.figure(figsize=(2.1 * across, 2.45 * down), layout="constrained")
    drawn = [each for each in runs.get("points", ()) if isinstance(each, np.ndarray)]
    reaches = [float(np.quantile(abs(each.astype(float)), 0.98)) for each in drawn]
    reach = 1.3 * np.median(reaches or [1.0])
    for index, run in enumerate(runs.to_dict("records"), 1):
        ax = figure.add_subplot(down, across, index, xticks=[], yticks=[], aspect="equal")
        if run["outcome"] != "finished":
            said = run["outcome"]
        elif drawn:
            x, y = run["points"].T
            ax.scatter(x, y, s=3, lw=0, color=looks[run["method"]]["color"])
            ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
            said = f"{run['modes']:.0f} mode{'s' * (run['modes'] != 1)}, {run['good']:.0%} good"
        else:
            rows = run["images"].reshape(4, 4, *run["images"].shape[1:])
            sheet = np.block([[*row] for row in rows]).transpose(1, 2, 0)
            ax.imshow(sheet, cmap="gray", vmin=0, vmax=255)
            said = f"distance {run['score']:.3g}"
        ax.set_title(f"{plain(run['method'])}\n{said}", size="small")
    return figure


def differences(race: Race) -> Figure:
    """Each method's score less Adam's, with its interval."""
    gaps, looks = race.against("Adam"), distinct_looks(race.runs["method"].unique())
    names = [name for name in race.ranking().index if name != "Adam"]
    size = (2 + 3.2 * len(race.measures), 1.2 + 0.28 * len(names))
    figure, axes = plt.subplots(
        1, len(race.measures), figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for ax, (problem, measure) in zip(axes[0], race.measures.items(), strict=True):
        ax.axvline(0, color="0.3", lw=0.8)
        ax.locator_params("x", nbins=5)
        for place, name in enumerate(names):
            gap, colour = gaps.loc[problem, name], looks[name]["color"]
            if np.isfinite(gap["difference"]):
                ax.plot([gap["low"], gap["high"]], [place] * 2, color=colour)
                ax.plot(gap["difference"], place, "o", color=colour)
            else:
                ax.text(0, place, " a run did not finish", va="center", size="small")
        ax.set(title=problem, xlabel=f"{measure}, less Adam's", ylim=(len(names) - 0.5, -0.5))
    axes[0, 0].set_yticks(range(len(names)), [*map(plain, names)])
    return figure


def step_sizes(race: Race) -> Figure:
    """The mean score on the tuning seeds at each step size."""
    looks = distinct_looks(race.runs["method"].unique())
    size = (2.2 + 3.6 * len(race.measures), 3.4)
    figure, axes = plt.subplots(
        1, len(race.measures), figsize=size, squeeze=False, layout="constrained"
    )
    for ax, (problem, measure) in zip(axes[0], race.measures.items(), strict=True):
        tried = race.tuning[race.tuning["problem"] == problem]
        for name, runs in tried.groupby("method", sort=False):
            means = runs.groupby("step_size")["score"].mean()
            ax.semilogx(means.index, means, marker=".", label=plain(name), **looks[name])
        if tried["score"].max() > 20 * tried["score"].min():  # one bad run would flatten the rest
            ax.set_yscale("log")
        ticks = tried["step_size"].unique()
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.minorticks_off()
        ax.set(title=problem, xlabel="multiple of the problem's step size", ylabel=measure)
    figure.legend(handles=axes[0, 0].lines, loc="outside right upper")
    return figure
