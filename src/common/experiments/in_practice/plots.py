"""The figures of notebook 09."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from common.comparison import Race
from common.comparison._plots import plain, race_looks
from common.experiments.density.summaries import fit
from common.experiments.in_practice.claims import against_adam


def samples(race: Race, problem: str) -> Figure:
    """The data, and what each method's generator makes in the end on the first seed, best first."""
    runs = race.runs[(race.runs["problem"] == problem) & (race.runs["seed"] == 0)]
    setup: Any = race.problems[problem].setup
    real = setup.real() | {"method": "real data", "outcome": "finished"}
    shown, across = [real, *runs.sort_values("score").to_dict("records")], 5
    down = math.ceil(len(shown) / across)
    figure = plt.figure(figsize=(2.2 * across, 2.6 * down), layout="constrained")
    for index, run in enumerate(shown, 1):
        ax = figure.add_subplot(down, across, index, xticks=[], yticks=[], aspect="equal")
        if run["outcome"] != "finished":
            said = run["outcome"]
        elif "points" in real:
            reach = 1.2 * float(abs(real["points"]).max())
            x, y = run["points"].T
            ax.scatter(x, y, s=4, lw=0, color="k" if run is real else "#0072B2")
            ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
            said = f"missing {run['score']:.2f}, fit {fit(run, setup.data):.2f}"
        else:
            rows = run["images"].reshape(5, 5, *run["images"].shape[2:])
            ax.imshow(np.block([[*row] for row in rows]), cmap="gray", vmin=0, vmax=255)
            said = f"distance {run['score']:.3g}"
        ax.set_title(f"{plain(run['method'])}\n{said}", size="small")
    return figure


def differences(race: Race) -> Figure:
    """Each method's score less Adam's, with its interval."""
    gaps = against_adam(race)
    names = [name for name in race.ranking().index if name != "Adam"]
    size = (2 + 3.2 * len(race.measures), 1.2 + 0.28 * len(names))
    figure, axes = plt.subplots(
        1, len(race.measures), figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for ax, (problem, measure) in zip(axes[0], race.measures.items(), strict=True):
        ax.axvline(0, color="0.3", lw=0.8)
        ax.locator_params("x", nbins=5)
        for place, name in enumerate(names):
            gap = gaps.loc[problem, name]
            colour = "#0072B2" if gap["high"] < 0 else "#D55E00" if gap["low"] > 0 else "0.55"
            if np.isfinite(gap["difference"]):
                ax.plot([gap["low"], gap["high"]], [place] * 2, color=colour)
                ax.plot(gap["difference"], place, "o", color=colour)
            else:
                ax.text(0, place, " a run did not finish", va="center", size="small")
        ax.set(title=problem, xlabel=f"{measure}, less Adam's", ylim=(len(names) - 0.5, -0.5))
    axes[0, 0].set_yticks(range(len(names)), [*map(plain, names)])
    return figure


def step_sizes(race: Race) -> Figure:
    """The mean score on the tuning seeds at each step size, with the other settings as chosen."""
    looks, chosen = race_looks(race, also=["Adam"]), race.scores()["settings"]
    size = (2.2 + 3.6 * len(race.problems), 3.4)
    figure, axes = plt.subplots(
        1, len(race.problems), figsize=size, squeeze=False, layout="constrained"
    )
    for ax, (problem, training) in zip(axes[0], race.problems.items(), strict=True):
        tried = race.tuning[race.tuning["problem"] == problem]
        for name, runs in tried.groupby("method", sort=False):
            means = (
                runs[runs["settings"] == chosen[problem, name]].groupby("step_size")["score"].mean()
            )
            ax.loglog(
                means.index * training.lr, means, marker=".", label=plain(name), **looks[name]
            )
        ax.set(title=problem, xlabel="step size", ylabel=training.measure)
    named = [line for line in axes[0, 0].lines if line.get_zorder() > 1]
    figure.legend(handles=named, loc="outside right upper", title="the others are grey")
    return figure
