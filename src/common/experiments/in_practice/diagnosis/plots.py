"""The opening of notebook 09, in pictures and in words."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from common import style

_THROWN = 5  # times the largest gradient at the smallest step


def shifts(before: np.ndarray, after: Mapping[str, np.ndarray]) -> Figure:
    """One coordinate of the generator's shift, up to the diagnosis and on each way from there."""
    figure, ax = plt.subplots(figsize=(8, 3), layout="constrained")
    ax.plot(before[:, 0], **style.line("GDA"))
    for name, path in after.items():
        ax.plot(len(before) - 1 + np.arange(len(path)), path[:, 0], label=name, **style.line(name))
    ax.axvline(len(before) - 1, color="k", linewidth=0.8)
    ax.set(xlabel="step", ylabel="the generator's mean")
    ax.legend(title="from the line on", loc="upper left")
    return figure


def around_the_limit(trials: pd.DataFrame) -> Figure:
    """The largest gradient of each run against its step size, in a panel for each method."""
    methods = trials.groupby("method", sort=False)
    figure = plt.figure(figsize=(max(5, 2.9 * len(methods)), 3.2), layout="constrained")
    axes = figure.subplots(1, len(methods), sharey=True, squeeze=False)[0]
    for ax, (name, runs) in zip(axes, methods, strict=True):
        colour = style.line(str(name))["color"]
        for k, (batch, own) in enumerate(runs.groupby("batch")):
            largest = own.groupby("multiple")["largest"]
            look = {"color": colour, "marker": "os^v"[k % 4], "linestyle": ":-"[min(k, 1)]}
            ax.loglog(largest.median(), label=f"batches of {batch}", markersize=4, **look)
            low, high = largest.min(), largest.max()
            ax.fill_between(low.index, low, high, color=colour, alpha=0.15, linewidth=0)
        ax.axvline(1, color="k", linewidth=0.8)
        ticks = runs["multiple"].unique()
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_xticks([], minor=True)
        ax.set(title=name, xlabel="step size / predicted limit")
        ax.legend(loc="upper left")
    axes[0].set_ylabel("largest gradient norm")
    return figure


def how_it_held(trials: pd.DataFrame, diagnoses: int) -> str:
    """How many runs were thrown off on each side of the limit. `diagnoses` limits were sought."""
    trials = trials.sort_values("multiple", ignore_index=True)
    calm = trials.groupby(["method", "seed", "batch"])["largest"].transform("first")
    runs = trials.assign(
        thrown=trials["largest"] > _THROWN * calm, back=trials["last"] <= _THROWN * calm
    )
    runs = runs[runs["multiple"] > runs["multiple"].min()]  # those are the yardstick
    counts = runs.groupby("multiple")["thrown"].agg(["sum", "size"]).itertuples()
    listed = ", ".join(f"{thrown} of {size} at {multiple:g}" for multiple, thrown, size in counts)
    missing = diagnoses - len(trials.groupby(["method", "seed"]))
    return (
        f"Call a run thrown off if its gradient gets {_THROWN} times as large as it does at "
        f"{trials['multiple'].min():g} of the predicted limit. That happened to {listed} times the "
        f"limit. Of these {runs['thrown'].sum()} runs, {(runs['thrown'] & runs['back']).sum()} had "
        "calmed down again by the end."
    ) + f" In {missing} of {diagnoses} cases there was no limit to test." * bool(missing)
