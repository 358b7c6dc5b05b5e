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
    gaps, ranking = against_adam(race), race.ranking()
    wins, losses = (gaps["high"] < 0, gaps["low"] > 0)
    wins, losses = (each.groupby("method").sum() for each in (wins, losses))
    count, first = len(race.problems), ranking.index[0]
    gans = f"{count} GANs" if count > 1 else "one GAN"
    said = (
        f"{first} ranks first of {len(ranking)} methods on {gans}, and {ranking.index[1]} second."
    )
    better = [f"{name} on {wins[name]}" for name in ranking.index if wins.get(name, 0)]
    worse = [f"{name} on {losses[name]}" for name in ranking.index if losses.get(name, 0)]
    if not (better or worse):
        return f"{said} With these seeds, no method differs clearly from plain Adam."
    for kind, found in (("better", better), ("worse", worse)):
        verb = "are" if len(found) > 1 else "is"
        said += f" Clearly {kind} than plain Adam {verb} {' and '.join(found) or 'none'}."
    return said
