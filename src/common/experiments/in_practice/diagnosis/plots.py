"""The opening of notebook 09, in pictures and in words."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from common import style
from common.repro.claims import Gap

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


def against_no_change(rows: pd.DataFrame) -> pd.DataFrame:
    """Each way's distance over that of changing nothing: a geometric mean, with a 95% interval."""
    logs = rows.assign(log=np.log(rows["distance"])).set_index(["gan", "stage", "seed"])
    logs["unchanged"] = logs.query("way == 'unchanged'")["log"]
    found = []
    for key, runs in logs.query("way != 'unchanged'").groupby(["gan", "stage", "way"], sort=False):
        gap = Gap.between(runs["log"], runs["unchanged"], paired=True)
        low, high = gap.interval(0.025) if gap else (np.nan, np.nan)
        ratios = np.exp([(runs["log"] - runs["unchanged"]).mean(), low, high])
        found.append([*key, len(runs), runs["grows"].sum(), *ratios])
    names = ["gan", "stage", "way", "seeds", "modes grow", "ratio", "low", "high"]
    return pd.DataFrame(found, columns=names)


def advice_table(ratios: pd.DataFrame) -> pd.DataFrame:
    """A row for each GAN and stage, with how often the step size was above the predicted limit."""
    rows: dict[str, dict[str, str]] = {}
    for run in ratios.to_dict("records"):
        grow = {"modes grow on": f"{run['modes grow']} of {run['seeds']} seeds"}
        interval = f" ({run['low']:.2f} to {run['high']:.2f})" * bool(np.isfinite(run["low"]))
        row = rows.setdefault(f"{run['gan']}, {run['stage']}", grow)
        row[run["way"]] = f"{run['ratio']:.2f}{interval}"
    return pd.DataFrame(rows).T.fillna("no limit to halve")


def what_helps(ratios: pd.DataFrame) -> str:
    """At a stage, a way helps if it is clearly better on half of the GANs, and worse on none.

    It hurts if the reverse holds. "Clearly" means that the interval leaves out 1.
    """
    sentences, half = [], ratios["gan"].nunique() / 2
    for stage, at_stage in ratios.groupby("stage", sort=False):
        said = []
        for way, own in at_stage.groupby("way", sort=False):
            better, worse = (own["high"] < 1).sum(), (own["low"] > 1).sum()
            if max(better, worse) >= half and not min(better, worse):
                said.append(f"“{way}” {'helps' if better else 'hurts'}")
        sentences.append(
            f"{str(stage).capitalize()} in training, {', '.join(said) or 'no change is clear'}."
        )
    return " ".join(sentences)


def advice(ratios: pd.DataFrame) -> Figure:
    """A panel for each way, and in it a row for each GAN, early and late."""
    ways, gans = ratios.groupby("way", sort=False), list(ratios["gan"].unique())
    figure = plt.figure(figsize=(2.2 + 2 * len(ways), 1.4 + 0.5 * len(gans)), layout="constrained")
    axes = figure.subplots(1, len(ways), sharex=True, sharey=True, squeeze=False)[0]
    looks = {"early": (-0.15, "o", "#56B4E9"), "late": (0.15, "s", "#332288")}
    for ax, (way, own) in zip(axes, ways, strict=True):
        ax.axvline(1, color="0.3", linewidth=0.8)
        for stage, runs in own.groupby("stage", sort=False):
            shift, marker, colour = looks[str(stage)]
            heights = [gans.index(gan) + shift for gan in runs["gan"]]
            ax.hlines(heights, runs["low"], runs["high"], color=colour)
            ax.plot(runs["ratio"], heights, marker, color=colour, markersize=4, label=stage)
        ax.set(title=way, xscale="log")
        ax.set_xticks([0.25, 0.5, 1, 2], ["0.25", "0.5", "1", "2"])
        ax.set_xticks([], minor=True)
    axes[0].set_yticks(range(len(gans)), gans)
    axes[0].set_ylim(len(gans) - 0.5, -0.5)
    figure.supxlabel("distance from the data, over that of changing nothing", size="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure
