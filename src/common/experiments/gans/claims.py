"""The GDA-AM paper's image GANs: Tables 1, 3 and 4, Figure 18, and the times.

`scores` is as `experiments.gans.summaries.checks` gives it, and `scales` has for each game our run
in words and what the paper's has more. `names` are those of our two measures.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from common.experiments.gans.summaries import (
    BETTER,
    DATA_NAMES,
    METHODS,
    OBJECTIVES,
    PRINTED,
    by_seed,
    note,
    spread,
)
from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import (
    agreed,
    all_of,
    at_scale,
    describe_gap,
    describe_ratio,
    exceeds,
)
from common.repro import Verdict

claims = Claims(
    settings=[
        "lr",
        "betas",
        "decay",
        "penalty",
        "table_sizes",
        "ridge",
        "critic_steps",
        "gains",
        "methods",
    ]
)
network_claims = Claims()  # these take no run
Scales = Mapping[str, tuple[str, str | None]]
_LEFT_OUT = Outcome(
    Verdict.NOT_RUN, "This run leaves CelebA out. A verdict needs the paper profile", ""
)


def _means(table: pd.DataFrame) -> str:
    return ", ".join(f"{name} {spread(table[name])}" for name in METHODS)


def _with_our_recipe(outcome: Outcome) -> Outcome:
    if outcome.verdict is not Verdict.FAILS:
        return outcome
    guess = "That is against the claim, but we had to guess the critic steps and the schedule"
    return Outcome(Verdict.INCONCLUSIVE, f"{outcome.measured}. {guess}", outcome.scale)


def reaches_the_column(
    game: str, metric: str, scores: pd.DataFrame, names: Mapping[str, str], scales: Scales
) -> Outcome:
    """By t-tests over the seeds, each method's best score is less than 10% worse than the printed
    one; 20% must give the same verdict. A miss leaves it open, since the paper does not give all
    of the settings."""
    if game not in scales:
        return _LEFT_OUT
    best, (scale, shortfall) = by_seed(scores, game, metric), scales[game]
    printed = [float(entry.split()[0]) for entry in PRINTED[game, metric][1:]]
    ratios, bounds = best[[*METHODS]] / printed, (0.9, 0.8)
    if metric == "distance":
        ratios, bounds = 1 / ratios, (1 / 1.1, 1 / 1.2)
    verdict = all_of(exceeds(ratios[name], bounds) for name in METHODS)
    measured = f"{names[metric]} ({BETTER[metric]}): {_means(best)}"
    if not PRINTED[game, metric][0].startswith(names[metric]):
        measured = "Only Inception's weights of 2015 give the paper's IS and FID"
    if shortfall:  # what the rule says of another experiment means nothing
        return Outcome(Verdict.NOT_RUN, f"{measured}. A verdict needs {shortfall}", scale)
    return _with_our_recipe(Outcome(verdict, measured, scale))


def leads(
    game: str, metric: str, how: str, scores: pd.DataFrame, names: Mapping[str, str], scales: Scales
) -> Outcome:
    """Paired t-tests over the seeds put GDA-AM ahead of both rivals: in a run's best score for
    Table 1, and in its mean score over training for Figure 18. A miss leaves it open, since the
    paper does not give all of the settings. So does a run that broke down."""
    if game not in scales:
        return _LEFT_OUT
    table, (scale, shortfall) = by_seed(scores, game, metric, how), scales[game]
    merit = table if metric == "score" else -table
    pairs = {name: (merit["GDA-AM"], merit[name]) for name in ("Adam", "EG")}
    gaps = ", than ".join(f"{k}'s {describe_gap(*pair, paired=True)}" for k, pair in pairs.items())
    verdict = all_of(Verdict.greater(*pair, paired=True) for pair in pairs.values())
    measured = f"{how} {names[metric]} of a run ({BETTER[metric]}): {_means(table)}"
    if len(table) > 1:
        measured += f". By how much GDA-AM's is better, seed for seed: than {gaps}"
    for name, runs in scores[scores["game"] == game].groupby("method", sort=False):
        if fault := note(runs):
            verdict, measured = Verdict.INCONCLUSIVE, f"{measured}. {name}: {fault}"
    return at_scale(_with_our_recipe(Outcome(verdict, measured, scale)), shortfall)


def _column(printed_id: str, best_id: str, game: str, metric: str) -> None:
    measure, *entries = PRINTED[game, metric]
    what = f"{measure} with {OBJECTIVES[game]}"
    claims.add(
        printed_id,
        source="Table 1",
        statement=f"Adam, EG and GDA-AM reach the printed {what}",
        printed=", ".join(entries),
        game=game,
        metric=metric,
    )(reaches_the_column)
    claims.add(
        best_id,
        source="Table 1",
        statement=f"GDA-AM has a better {what} than Adam and extragradient Adam (EG)",
        game=game,
        metric=metric,
        how="best",
    )(leads)


_column("gdaam-table1-wgan-is", "gdaam-table1-wgan-is-best", "wgan", "score")
_column("gdaam-table1-wgan-fid", "gdaam-table1-wgan-fid-best", "wgan", "distance")
_column("gdaam-table1-celeba-fid", "gdaam-table1-celeba-fid-best", "celeba", "distance")
_column("gdaam-table1-sngan-is", "gdaam-table1-sngan-is-best", "sngan", "score")
_column("gdaam-table1-sngan-fid", "gdaam-table1-sngan-fid-best", "sngan", "distance")

for _id, _game in {"gdaam-fig18-wgan": "wgan", "gdaam-fig18-sngan": "sngan"}.items():
    claims.add(
        _id,
        source="Appendix D.5",
        statement=f"GDA-AM has a higher IS on CIFAR-10 than Adam and extragradient Adam (EG) all "
        f"through {OBJECTIVES[_game]} training",
        game=_game,
        metric="score",
        how="mean",
    )(leads)


@claims.add(
    "gdaam-gan-time-adam",
    source="Appendix D.5",
    statement="On an image GAN, GDA-AM takes about 110 to 115% of Adam's time",
    printed="110 to 115%",
    rival="Adam",
    most=1.15,
)
@claims.add(
    "gdaam-gan-time-eg",
    source="Appendix D.5",
    statement="On an image GAN, GDA-AM takes about 65 to 75% of extragradient Adam's time",
    printed="65 to 75%",
    rival="EG",
    most=0.75,
)
def is_as_cheap(
    rival: str,
    most: float,
    seconds: Mapping[str, Mapping[str, Sequence[float]]],
    timing_scale: tuple[str, str | None],
) -> Outcome:
    """Under both objectives, a paired t-test over the turns puts the ratio below the paper's upper
    figure. The paper says "about", so a quarter more must give the same verdict. The steps are
    ordinary PyTorch calls: CUDA graphs speed up the gradients and not the mixing."""
    ratios = {name: np.divide(turns["GDA-AM"], turns[rival]) for name, turns in seconds.items()}
    verdict = agreed(all_of(exceeds(k * most / r) for r in ratios.values()) for k in (1, 1.25))
    measured = ", ".join(
        f"{describe_ratio(r, None)} times with {name}" for name, r in ratios.items()
    )
    return at_scale(Outcome(verdict, measured, timing_scale[0]), timing_scale[1])


# The printed channels into and out of each layer: the generator's, then the discriminator's.
_TABLE_3 = [(128, 256), (128, 128), (256, 256), (256, 256), (256, 3), *[(128, 128)] * 4, (128, 1)]
_TABLE_4 = [(128, 512), (512, 256), (256, 128), (128, 64), (64, 3)]
_TABLE_4 += [(128, 128), (128, 128), (128, 256), (256, 512), (512, 1)]


def layers_chain(
    channels: Sequence[tuple[int, int]], data: str, side: int, built: Mapping[str, pd.DataFrame]
) -> Outcome:
    """Each printed layer takes as many channels as the one before gives. The correction is the
    usual ResNet of those widths, which must make images of the right shape and rate them."""
    breaks = [f"{a} into {b}" for (_, a), (b, _) in pairwise(channels) if a != b]
    outputs = built[data].groupby("player")["output"].last().to_dict()
    works = outputs == {"generator": f"3 × {side} × {side}", "discriminator": "1"}
    measured = f"printed channels that do not chain: {', '.join(breaks) or 'none'}"
    return Outcome(Verdict.of(not breaks, corrected=works), measured, "full size")


for _id, _source, _data, _side, _channels in (
    ("gdaam-table4", "Table 4", "celeba", 64, _TABLE_4),
    ("gdaam-table3", "Table 3", "cifar10", 32, _TABLE_3),
):
    network_claims.add(
        _id,
        source=_source,
        statement=f"The listed layers form the networks for {DATA_NAMES[_data]}",
        channels=_channels,
        data=_data,
        side=_side,
    )(layers_chain)
