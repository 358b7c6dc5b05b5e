"""A race against Adam, as a table and in words."""

import pandas as pd

from common.comparison import Race


def against_adam(race: Race) -> pd.DataFrame:
    """Each method's score less Adam's. On each problem, all of the intervals hold at once."""
    return race.against("Adam", level=1 - 0.05 / max(1, race.runs["method"].nunique() - 1))


def summary(race: Race) -> pd.DataFrame:
    """Each method's median score on each problem, with a word where it is clearly not Adam's."""
    ranking, gaps, scores = race.ranking(), against_adam(race), race.scores()["score"]
    words = dict.fromkeys(gaps.index[gaps["high"] < 0], ", better")
    words |= dict.fromkeys(gaps.index[gaps["low"] > 0], ", worse")
    table = pd.DataFrame(
        {
            problem: [
                f"{scores[problem, m]:.3g}{words.get((problem, m), '')}" for m in ranking.index
            ]
            for problem in race.problems
        },
        ranking.index,
    )
    ranks = [f"{row.rank:.1f} ({row.low:.1f} to {row.high:.1f})" for row in ranking.itertuples()]
    return table.assign(**{"mean rank": ranks, "seconds": ranking["seconds"].round().astype(int)})


def answer(race: Race) -> str:
    gaps, names, count = against_adam(race), race.ranking().index, len(race.problems)
    wins, losses = (each.groupby("method").sum() for each in (gaps["high"] < 0, gaps["low"] > 0))
    gans = f"{count} small GANs" if count > 1 else "one small GAN"
    better = [f"{name}, on {wins[name]} of the {count}" for name in names if wins.get(name, 0)]
    worse = [str(name) for name in names if losses.get(name, 0) == count]
    first = "Adam with a moving average of the weights (Averaging)"
    first = first if names[0] == "Averaging" else names[0]
    said = f"{first} ranks first of {len(names)} tuned methods on {gans}, and {names[1]} second."
    if better:
        said += f" Plain Adam is clearly beaten only by {'; '.join(better)}."
    else:
        said += " With these seeds, no method is clearly better than plain Adam."
    if worse:
        verb = "are" if len(worse) > 1 else "is"
        said += f" For the same budget, {' and '.join(worse)} {verb} clearly worse throughout."
    return said
