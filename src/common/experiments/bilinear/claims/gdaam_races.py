"""The GDA-AM paper's races on bilinear games: Figures 4, 5 and 8, on the authors' restart.

`standings` has a row for each run, as `experiments.bilinear.standings.of` gives it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from common.experiments.bilinear.standings import BASELINES, MIXED
from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import (
    all_of,
    at_scale,
    describe_ratio,
    exceeds,
    typical,
)
from common.repro import Verdict

PAPERS_SIZES, PAPERS_STEPS = (100, 1000, 5000), 10**6
_MUCH = (2, 3)
_CLEARLY_LONGER, _CLEARLY_SHORTER = 1.05, 0.75
_SOURCE = "Section 5.1, Figure"

Timings = Sequence[Mapping[str, Sequence[float]]]  # for each size and method, seconds a step

claims = Claims()


def _shortfall(panel: int, sizes: Sequence[int], caps: Sequence[int]) -> str | None:
    full = sizes[panel] == PAPERS_SIZES[panel] and caps[panel] >= PAPERS_STEPS
    return None if full else f"a million steps at n = {PAPERS_SIZES[panel]}"


def _scale(runs: pd.DataFrame, cap: int) -> str:
    return f"n = {runs['n'].iloc[0]}, up to {cap:,} steps, games: {runs['game'].nunique()}"


def _leads(runs: pd.DataFrame, rivals: Sequence[str], costs: pd.Series | None = None) -> pd.Series:
    """On each game, what the best rival spends over what the better form of GDA-AM does."""
    runs = runs[runs["method"].isin(MIXED)]
    theirs, ours = runs[list(rivals)], runs["steps"]
    if costs is not None:
        theirs, ours = theirs * costs[list(rivals)], ours * runs["method"].map(costs)
    lead = (theirs.min(axis=1) / ours).where(runs["status"] != "diverged", 0)
    return lead.groupby(runs["game"]).max()


def _way(runs: pd.DataFrame) -> float:
    """The share of the first distance that the better form of GDA-AM covers, on the median game."""
    runs = runs[runs["method"].isin(MIXED)]
    return float((1 - runs["distance"] / runs["start"]).groupby(runs["game"]).max().median())


def leads(standings: pd.DataFrame) -> pd.DataFrame:
    """At each size, the lead that the verdicts judge, and over how much of the way it is taken."""
    rows = {
        runs["n"].iloc[0]: {
            "games": runs["game"].nunique(),
            "lead": describe_ratio(_leads(runs, BASELINES), None),
            "share of the way": f"{_way(runs):.1%}",
        }
        for _, runs in standings.groupby("panel")
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("n")


def answer(standings: pd.DataFrame) -> str:
    first, *_, last = (runs for _, runs in standings.groupby("panel"))
    lead = typical(_leads(first, BASELINES))
    gets = "gets" if lead > 1 else "does not get"
    return (
        f"GDA-AM {gets} there first: with {first['n'].iloc[0]:,} variables a player, the best "
        f"classical method needs {lead:.3g} times its steps. With {last['n'].iloc[0]:,}, GDA-AM "
        f"cuts the distance to the solution by {_way(last):.0%}."
    )


def _converges_sooner(runs: pd.DataFrame, leads: pd.Series) -> Verdict:
    """A lead in a race that nobody finishes does not show who converges first."""
    return exceeds(leads, _MUCH) if _arrived(runs) else Verdict.INCONCLUSIVE


def _arrived(runs: pd.DataFrame) -> bool:
    return bool((runs["status"][runs["method"].isin(MIXED)] == "converged").any())


def _describe(runs: pd.DataFrame, leads: pd.Series) -> str:
    """More games would not decide a race that nobody finishes."""
    return describe_ratio(leads, max(_MUCH) if _arrived(runs) else None)


def _fewer(size: str) -> str:
    games = f"On random bilinear games of {size}"
    return f"{games}, GDA-AM converges in much fewer iterations than EG, EG-NM and OG"


@claims.add("gdaam-fig4a", source=f"{_SOURCE} 4a", statement=_fewer("n = 100"), panel=0)
@claims.add("gdaam-fig4b", source=f"{_SOURCE} 4b", statement=_fewer("n = 1000"), panel=1)
@claims.add("gdaam-fig4c", source=f"{_SOURCE} 4c", statement=_fewer("n = 5000"), panel=2)
def much_fewer_steps(
    panel: int, standings: pd.DataFrame, sizes: Sequence[int], caps: Sequence[int]
) -> Outcome:
    """GDA-AM runs to distance 1e-5 or to the paper's million steps, and we compute exactly the
    steps that the best baseline needs to get as near. On each game we take the better of the two
    forms, and one that broke down has no lead. A t-test over the games must put the ratio above
    both 2 and 3. If no run reaches 1e-5, nothing is seen to converge, and the claim stays open."""
    runs = standings[(standings["panel"] == panel) & standings["method"].isin(MIXED)]
    leads, ended = _leads(runs, BASELINES), runs["status"].value_counts()
    outcome = Outcome(
        _converges_sooner(runs, leads),
        f"to get as near as GDA-AM, the best baseline needs {_describe(runs, leads)} "
        f"times the steps; of GDA-AM's {len(runs)} runs, {ended.get('converged', 0)} reached "
        f"1e-5 and {ended.get('diverged', 0)} broke down; it covers a median {_way(runs):.1%} of "
        "the way to the solution",
        _scale(runs, caps[panel]),
    )
    return at_scale(outcome, _shortfall(panel, sizes, caps))


@claims.add("gdaam-fig4", source=f"{_SOURCE} 4", statement=_fewer("all three sizes"))
def much_fewer_at_each_size(
    standings: pd.DataFrame, sizes: Sequence[int], caps: Sequence[int]
) -> Outcome:
    """The rule of the three panels holds for each of them."""
    panels = [runs for _, runs in standings.groupby("panel")]
    leads = [typical(_leads(runs, BASELINES)) for runs in panels]
    outcome = Outcome(
        all_of(_converges_sooner(runs, _leads(runs, BASELINES)) for runs in panels),
        "to get as near as GDA-AM, the best baseline needs a geometric mean of "
        + ", ".join(
            f"{v:.3g} times the steps at n = {n}" for v, n in zip(leads, sizes, strict=True)
        )
        + _unfinished(standings),
        "as the three panels",
    )
    return at_scale(outcome, _shortfall_any(sizes, caps))


def _unfinished(standings: pd.DataFrame) -> str:
    mixed = standings[standings["method"].isin(MIXED)]
    arrived = (mixed["status"] == "converged").groupby(mixed["n"]).any()
    sizes = " and ".join(map(str, arrived.index[~arrived]))
    return sizes and f"; at n = {sizes} no run of GDA-AM reached the paper's 1e-5"


def _shortfall_any(sizes: Sequence[int], caps: Sequence[int]) -> str | None:
    short = any(_shortfall(panel, sizes, caps) for panel in range(3))
    return "a million steps at n = 100, 1000 and 5000" if short else None


@claims.add(
    "gdaam-baselines-converge",
    source="Section 5.1",
    statement="On a random bilinear game, EG, EG-NM and OG converge in the end",
    printed="at step size 1",
)
def baselines_converge(radii: pd.DataFrame) -> Outcome:
    """Each spectral radius is below 1. The correction is a step size 1% shorter."""
    excess = radii - 1
    return Outcome(
        Verdict.of((excess["as printed"] < -1e-14).all(), (excess["shorter"] < -1e-14).all()),
        "spectral radius - 1: "
        + ", ".join(f"{name} {value:.1e}" for name, value in excess["as printed"].items())
        + f"; with the shorter step at most {excess['shorter'].max():.1e}",
        "exact, on the plotted game",
    )


@claims.add(
    "gdaam-fig5",
    source=f"{_SOURCE} 5",
    statement="On a random bilinear game, GDA-AM converges in much less time than EG, EG-NM and OG",
    printed="for all problems",
)
def much_less_time(
    standings: pd.DataFrame,
    timings: Timings,
    sizes: Sequence[int],
    caps: Sequence[int],
    machine: str,
) -> Outcome:
    """As for Figure 4 at each size, with every step priced at its median time on a dense matrix.
    All the methods are compiled, and share one routine for the gradient."""
    panels = [runs for _, runs in standings.groupby("panel")]
    leads = [
        _leads(runs, BASELINES, pd.DataFrame(timing).median())
        for runs, timing in zip(panels, timings, strict=True)
    ]
    each = map("{} at n = {}".format, map(_describe, panels, leads), sizes)
    outcome = Outcome(
        all_of(map(_converges_sooner, panels, leads)),
        f"the best baseline's time to get as near, over GDA-AM's: {', '.join(each)}"
        + _unfinished(standings),
        f"one thread of {machine}",
    )
    return at_scale(outcome, _shortfall_any(sizes, caps))


def _between(size: int) -> dict[str, Any]:
    statement = f"At n = {size}, a step of GDA-AM is faster than EG's and slower than OG's"
    return {"source": "Section 5.1, Appendix B", "statement": statement}


@claims.add("gdaam-fig5a", **_between(100), panel=0)
@claims.add("gdaam-fig5b", **_between(1000), panel=1)
@claims.add("gdaam-fig5c", **_between(5000), panel=2)
def between_og_and_eg(panel: int, timings: Timings, sizes: Sequence[int], machine: str) -> Outcome:
    """The compiled methods take turns, and paired t-tests over the rounds must show both gaps to be
    over 5%, for the mean of GDA-AM's two forms. A narrower gap changes sign from one run to the
    next. Only one of over a quarter in the wrong direction, which another implementation would not
    close, counts against the paper."""
    seconds = pd.DataFrame(timings[panel])
    mixed = seconds[MIXED].mean(axis=1)
    gaps = seconds["EG"] / mixed, mixed / seconds["OG"]
    over_it, over_og = (describe_ratio(gap, None).replace("seed", "round") for gap in gaps)
    outcome = Outcome(
        all_of(exceeds(gap, (_CLEARLY_LONGER, _CLEARLY_SHORTER)) for gap in gaps),
        f"a step of GDA-AM takes {1e6 * np.median(mixed):,.1f} µs; EG's takes {over_it} times as "
        f"long, and GDA-AM's {over_og} times as long as OG's",
        f"n = {sizes[panel]}, {len(seconds)} rounds on one thread of {machine}",
    )
    size = PAPERS_SIZES[panel]
    return at_scale(outcome, None if sizes[panel] == size else f"n = {size}")


@claims.add(
    "gdaam-fig8",
    source="Appendix D.1, Figure 8",
    statement="GDA-AM outperforms EG with positive momentum",
    printed="extrapolation 1, step 0.5, momentum 0.3",
)
def beats_positive_momentum(
    standings: pd.DataFrame, sizes: Sequence[int], caps: Sequence[int]
) -> Outcome:
    """As for Figure 4a, which has the size of the authors' script, with any ratio above 1."""
    runs = standings[standings["panel"] == 0]
    leads = _leads(runs, ["EG-PM"])
    measured = f"EG-PM needs {describe_ratio(leads)} times the steps"
    return at_scale(
        Outcome(exceeds(leads), measured, _scale(runs, caps[0])), _shortfall(0, sizes, caps)
    )


@claims.add(
    "gdaam-alg5",
    source="Algorithms 2 and 5",
    statement="On a bilinear game, the printed recurrence of GDA-AM behaves as the solver GMRES",
    printed="no safeguard",
)
def behaves_as_gmres(breakdowns: pd.DataFrame) -> Outcome:
    """GMRES cannot blow up, and with a table of 2n it ends at the solution. So no run may break
    down, and every run with that table must converge. The correction is `GDAAM`'s safeguard."""
    runs = breakdowns.assign(
        broke=breakdowns["status"] == "diverged",
        unfinished=(breakdowns["p"] == 200) & (breakdowns["status"] != "converged"),
    )
    counts = runs.groupby("form")[["broke", "unfinished"]].sum()
    printed, ours, each = counts.loc["as printed"], counts.loc["library"], len(runs) // 2
    return Outcome(
        Verdict.of(not printed.any(), corrected=not ours.any()),
        f"as printed, {printed['broke']} of {each} runs broke down and {printed['unfinished']} "
        f"with p = 200 did not converge; with the safeguard {ours.broke} and {ours.unfinished}",
        f"n = 100, games: {runs['game'].nunique()}",
    )
