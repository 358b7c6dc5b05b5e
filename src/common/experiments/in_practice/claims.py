"""A race against Adam, as a table and in words."""

import numpy as np
import pandas as pd

from common.comparison import Race


def table(race: Race) -> pd.DataFrame:
    """Each method's median score on each problem, with its mean rank and its time."""
    ranking = race.ranking()
    scores = race.scores()["score"].unstack("problem").loc[ranking.index, list(race.measures)]
    interval = [f"{row.low:.1f} to {row.high:.1f}" for row in ranking.itertuples()]
    ranks = {"rank": ranking["rank"].round(2), "95% interval": interval}
    rounded = scores.round(3).astype(object).where(np.isfinite(scores), "no score")
    return rounded.assign(**ranks, seconds=ranking["seconds"].round(1), note=ranking["note"])


def against_adam(race: Race) -> str:
    """For each problem, the methods whose interval against Adam leaves out zero."""
    sentences = []
    for problem, gaps in race.against("Adam").groupby("problem", sort=False):
        names = gaps.index.get_level_values("method")
        better, worse = (_listed(names[which]) for which in (gaps["high"] < 0, gaps["low"] > 0))
        sentences.append(
            f"On {problem}, clearly better than Adam: {better}; clearly worse: {worse}."
        )
    return " ".join(sentences)


def tuned_ridges(race: Race, ridges: dict[str, float]) -> str:
    """On each problem, the ridge that did best on the tuning seeds. `ridges` is by method."""
    tried = race.tuning if len(race.tuning) else race.runs
    own = tried[tried["method"].isin(list(ridges))]
    means = own.groupby(["problem", "method", "step_size"], sort=False)["score"].mean()
    best = means.groupby("problem", sort=False).idxmin()
    return ", ".join(f"{ridges[method]:g} on {problem}" for problem, method, _ in best)


def tuning_doubts(race: Race) -> str:
    """How thin the search for step sizes was."""
    chosen, sizes = race.scores()["step_size"], race.tuning["step_size"]
    if sizes.empty:
        return "No step size was tuned."
    seeds = race.tuning["seed"].nunique()
    return (
        f"Step sizes were chosen on {seeds} seed{'s' * (seeds > 1)}, and "
        f"{chosen.isin([sizes.min(), sizes.max()]).sum()} of the {len(chosen)} choices were the "
        "least or the greatest on offer, so a wider search may change the order."
    )


def _listed(names: pd.Index) -> str:
    return " and ".join(f"“{name}”" if "," in name else name for name in names) or "none"
