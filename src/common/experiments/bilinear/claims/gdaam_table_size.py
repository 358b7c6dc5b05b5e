"""The GDA-AM paper's Figure 6, on the table size and the step size, with the authors' restart.

`steps` has a row for each game and a column for each table size: the steps of the better form to a
distance that all reach. `costs` has the seconds of a dense step for each table size.
"""

import pandas as pd

from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import (
    all_of,
    any_of,
    at_scale,
    comparable,
    describe_ratio,
    describe_time_ratio,
    exceeds,
    takes_longer,
)
from common.repro import Verdict

claims = Claims()
_SOURCE = "Section 5.1, Figure"


def _at_papers_scale(outcome: Outcome, size: int, cap: int, games: int) -> Outcome:
    scale = f"n = {size}, up to {cap:,} steps, games: {games}{outcome.scale}"
    full = size == 500 and cap >= 10**6
    return at_scale(outcome._replace(scale=scale), None if full else "a million steps at n = 500")


@claims.add(
    "gdaam-fig6a", source=f"{_SOURCE} 6a", statement="A larger table needs fewer iterations"
)
def larger_is_fewer(steps: pd.DataFrame, size: int, cap: int) -> Outcome:
    """Paired t-tests over the games show that p = 10 needs more steps than p = 50, and that more
    than p = 100, to a distance that all three reach. Each has the better of the two forms."""
    ratios = steps[10] / steps[50], steps[50] / steps[100]
    measured = "steps of p = 10 over p = 50: {}; of p = 50 over p = 100: {}"
    outcome = Outcome(all_of(map(exceeds, ratios)), measured.format(*map(describe_ratio, ratios)))
    return _at_papers_scale(outcome, size, cap, len(steps))


@claims.add(
    "gdaam-fig6b", source=f"{_SOURCE} 6b", statement="A larger table increases the running time"
)
def larger_takes_longer(
    steps: pd.DataFrame, costs: pd.Series, size: int, cap: int, machine: str
) -> Outcome:
    """The total time to that distance is longer with p = 100 than with p = 10 or with p = 50, by
    paired t-tests. It fails only if it is shown to be shorter than with both, by more than the
    quarter that another implementation would change."""
    seconds = steps * costs
    ratios = seconds[100] / seconds[10], seconds[100] / seconds[50]
    outcome = Outcome(
        any_of(map(takes_longer, ratios)),
        "total time of p = 100 over p = 10: {}; over p = 50: {}".format(
            *map(describe_time_ratio, ratios)
        )
        + f"; a step takes {costs[100] / costs[10]:.2g} times as long as with p = 10",
        f"; one thread of {machine}",
    )
    return _at_papers_scale(outcome, size, cap, len(steps))


@claims.add(
    "gdaam-fig6-medium",
    source="Section 5.1",
    statement="p = 50 converges in a comparable time and iterations to p = 100",
)
def medium_is_comparable(steps: pd.DataFrame, costs: pd.Series, size: int, cap: int) -> Outcome:
    """Equivalence tests on the ratios of steps and of total time. The paper gives no margin, so
    factors of 1.5 and of 3 must give the same answer."""
    ratios = steps[50] / steps[100], steps[50] / steps[100] * costs[50] / costs[100]
    verdict = all_of(comparable(ratio, (1.5, 3)) for ratio in ratios)
    measured = "p = 50 over p = 100, in steps {} and in time {}".format(
        *(describe_ratio(ratio, None) for ratio in ratios)
    )
    if verdict is Verdict.INCONCLUSIVE:
        measured += "; between 1.5 and 3 only a stated margin would decide"
    return _at_papers_scale(Outcome(verdict, measured), size, cap, len(steps))


@claims.add(
    "gdaam-fig6c",
    source=f"{_SOURCE} 6c",
    statement="GDA-AM gets back on track with a large step size, except when η > 1",
    printed="η = 0.1, 1 and 2",
)
def large_steps_work(by_step: pd.DataFrame, size: int, cap: int) -> Outcome:
    """At each step size up to 1, the better form gets further than the best baseline does in as
    many steps, by a t-test over the games. A run that breaks down gets nowhere. The paper excepts
    η = 2, so that is reported and not judged."""
    leads = by_step.pivot_table("lead", "game", "η", aggfunc="max")
    outcome = Outcome(
        all_of(exceeds(leads[lr]) for lr in leads.columns if lr <= 1),
        "lead over the best baseline: "
        + ", ".join(f"{describe_ratio(leads[lr])} at η = {lr:g}" for lr in leads.columns),
    )
    return _at_papers_scale(outcome, size, cap, len(leads))
