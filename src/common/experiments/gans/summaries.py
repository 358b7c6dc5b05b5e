"""The GANs' scores and times as tables, beside what He et al. print."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from common.experiments.gans.losses import CHANCE
from common.experiments.gans.trainer import GAN
from common.metrics.image_scores import Scorer
from common.models.resnet import ResNet, describe

METHODS = ("Adam", "EG", "GDA-AM")  # the paper's
OBJECTIVES = {"wgan": "WGAN-GP", "celeba": "WGAN-GP", "sngan": "SNGAN"}
BETTER = {"score": "higher is better", "distance": "lower is better"}
PAPERS_NETWORKS = {"cifar10": ResNet("cifar10", 32), "celeba": ResNet("celeba", 64)}
DATA_NAMES = {"cifar10": "CIFAR-10", "celeba": "CelebA"}
PRINTED = {  # the paper's Table 1: its measure, and its entries for the three methods
    ("wgan", "score"): ("IS on CIFAR-10", "7.76 ± 0.11", "7.83 ± 0.08", "8.05 ± 0.06"),
    ("wgan", "distance"): ("FID on CIFAR-10", "22.45 ± 0.65", "20.73 ± 0.22", "19.32 ± 0.16"),
    ("celeba", "distance"): ("FID on CelebA", "8.43 ± 0.05", "8.15 ± 0.06", "7.82 ± 0.06"),
    ("sngan", "score"): ("IS on CIFAR-10", "8.21 ± 0.05", "8.15 ± 0.07", "8.38 ± 0.04"),
    ("sngan", "distance"): ("FID on CIFAR-10", "20.81 ± 0.16", "21.12 ± 0.19", "18.84 ± 0.13"),
}
_NEAR_CHANCE = 0.02  # in the discriminator's mean loss before the last check
_RELAPSE = 2  # a run has broken down if it ends at this many times its best distance


def title(gan: GAN) -> str:
    table = gan.networks.table
    stand_in = "" if gan.data.name == table else f" in place of {DATA_NAMES[table]}"
    return f"{gan.objective}, {gan.data.title}{stand_in}"


def is_the_papers(gan: GAN) -> bool:
    """Whether the networks, the batch and the precision are, whatever the data."""
    networks = PAPERS_NETWORKS[gan.networks.table]
    return (gan.networks, gan.batch_size, gan.precision) == (networks, 64, "float32")


def layers(networks: ResNet) -> pd.DataFrame:
    """Each layer's output and size, read off the models."""
    image = (networks.channels, networks.size, networks.size)
    players = {
        "generator": describe(networks.generator(), (networks.latent_size,)),
        "discriminator": describe(networks.discriminator(), image),
    }
    rows = [(player, *row) for player, described in players.items() for row in described]
    return pd.DataFrame(rows, columns=["player", "layer", "output", "parameters"])


def checks(runs: Mapping[tuple[str, str, int], Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each game, method, seed and step at which the run was scored."""
    columns = "step", "score", "distance", "refusal", "dead", "loss"
    tables = {
        key: pd.DataFrame({name: run.get(name, np.nan) for name in columns})
        for key, run in runs.items()
    }
    return pd.concat(tables, names=["game", "method", "seed"]).reset_index(level=[0, 1, 2])


def by_seed(scores: pd.DataFrame, game: str, metric: str, how: str = "best") -> pd.DataFrame:
    """Each run's best score, or its "mean" or "last" one, with a column for each method."""
    reduce = how if how != "best" else "max" if metric == "score" else "min"
    runs = scores[scores["game"] == game].groupby(["seed", "method"])[metric]
    return runs.agg(reduce).unstack()


def spread(values: pd.Series) -> str:
    return f"{values.mean():.2f}" + (f" ± {values.std():.2f}" if values.count() > 1 else "")


def note(runs: pd.DataFrame) -> str:
    """What went wrong in these rows of `checks`, which are of one game and method."""
    if refusal := runs["refusal"].max():
        return f"cannot play: {refusal}"
    ends = runs[runs["step"] == runs["step"].max()].set_index("seed")
    chance = CHANCE[OBJECTIVES[runs["game"].iloc[0]]] - _NEAR_CHANCE
    fates = {
        "diverged": ends["distance"].isna(),
        "broke down": ends["distance"] > _RELAPSE * runs.groupby("seed")["distance"].min(),
        "with a dead discriminator": ends["dead"],
        "with a discriminator at chance": (ends["loss"] > chance) & ~ends["dead"],
    }
    return ", ".join(
        f"{n} of {len(ends)} {fate}" for fate, met in fates.items() if (n := met.sum())
    )


def best_scores(
    scores: pd.DataFrame,
    real: Mapping[str, Mapping[str, float]],
    gans: Mapping[str, GAN],
    names: Mapping[str, str],
) -> pd.DataFrame:
    """Our Table 1, with a column for each method and one for real images."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for game, metric in [key for key in PRINTED if key[0] in gans]:
        best = by_seed(scores, game, metric)
        row = rows[title(gans[game]), f"{names[metric]} ({BETTER[metric]})"] = {}
        for name, runs in scores[scores["game"] == game].groupby("method", sort=False):
            parts = spread(best[name]) if best[name].count() else "", note(runs)
            row[name] = ", ".join(filter(None, parts))
        row["real images"] = f"{real[game][metric]:.2f}"
        losses = by_seed(scores, game, "loss", "last").dropna(axis=1, how="all")
        if metric == "distance" and not losses.empty:
            measure = f"discriminator's final loss ({CHANCE[OBJECTIVES[game]]:g} is chance)"
            rows[title(gans[game]), measure] = {name: spread(losses[name]) for name in losses}
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows))
    return table.fillna("").rename_axis(["experiment", "measure"])


def printed_scores() -> pd.DataFrame:
    """The paper's Table 1."""
    rows = {
        (OBJECTIVES[game], f"{measure} ({BETTER[metric]})"): entries
        for (game, metric), (measure, *entries) in PRINTED.items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["objective", "measure"])
    return pd.DataFrame(rows.values(), index, METHODS)


def every_timing(clocks: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """For `step_times`: each objective's ordinary steps, and those with graphs if there are any."""
    kinds = {"seconds": "", "replayed": ", with CUDA graphs"}
    return {k + how: c[key] for key, how in kinds.items() for k, c in clocks.items() if c.get(key)}


def step_times(seconds: Mapping[str, Mapping[str, Sequence[float]]]) -> pd.DataFrame:
    """Each method's median time, and the geometric mean of its ratio to each other's."""
    rows = {}
    for objective, turns in seconds.items():
        timed = {name: own for name, own in turns.items() if np.isfinite(own).all()}
        for name, own in turns.items():
            row = {f"of {k}'s": f"{stats.gmean(np.divide(own, v)):.0%}" for k, v in timed.items()}
            row = {"ms a step": f"{1e3 * np.median(own):.1f}"} | row
            rows[objective, name] = row if name in timed else dict.fromkeys(row, "takes no steps")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["objective", "method"])


def leaders(scores: pd.DataFrame, gans: Mapping[str, GAN], distance: str) -> str:
    """Who has the best mean distance in each game, in a sentence."""
    means = {game: by_seed(scores, game, "distance").mean().dropna() for game in gans}
    firsts = (
        f"{own.idxmin()} under {gans[game].objective}{' on CelebA' * (game == 'celeba')}"
        for game, own in means.items()
        if len(own)
    )
    lone = ", but one seed cannot rank the methods" * (scores["seed"].nunique() == 1)
    return f"The best {distance} is that of {' and of '.join(firsts) or 'no method'}{lone}."


def price(turns: Mapping[str, Sequence[float]]) -> str:
    """GDA-AM's time a step beside Adam's, in a sentence."""
    if not {"Adam", "GDA-AM"} <= turns.keys():
        return ""
    share = stats.gmean(np.divide(turns["GDA-AM"], turns["Adam"]))
    return f"Under WGAN-GP, a step of GDA-AM takes {share:.0%} of Adam's time."


def timing_scale(gan: GAN, clock: Mapping[str, Any], machine: str) -> tuple[str, str | None]:
    """`scale` for what `timing.time_on` gave."""
    words = "{:g} and {:g} of the widths".format(*gan.networks.widths)
    words += f", {gan.networks.size} px, batch {gan.batch_size}, {clock['precision']}"
    words += f", {gan.critic_steps} critic steps" * (gan.critic_steps > 1)
    words += f", ordinary PyTorch calls with no CUDA graphs, on {machine}"
    full = is_the_papers(gan) and clock["device"] == "cuda"
    return words, None if full else "the paper's networks, batch and float32 on a GPU"


def scale(
    gans: Sequence[GAN], scorer: Scorer, steps: int, seeds: int, samples: int
) -> tuple[str, str | None]:
    """The runs' size in words, and what the paper's have more."""
    images = dict.fromkeys(f"{gan.data.title} at {gan.networks.size} px" for gan in gans)
    narrow = ["narrow networks"] * any(min(gan.networks.widths) < 1 for gan in gans)
    rounded = {gan.precision.replace("auto", "bfloat16 if native") for gan in gans} - {"float32"}
    effort = f"{steps:,} steps, {seeds} seed{'s' * (seeds != 1)}, {samples:,} samples"
    words = ", ".join([*images, *narrow, *rounded, effort])
    same = all(is_the_papers(gan) and gan.data.name == gan.networks.table for gan in gans)
    full = same and scorer.kind == "2015" and seeds >= 5 and samples >= 50_000 and steps >= 100_000
    needs = "the paper profile: its data, widths and length, Inception's weights of 2015, and a GPU"
    return words, None if full else needs
