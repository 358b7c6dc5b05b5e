"""The GDA-AM paper's Figure 6, on the table size and the step size, with the authors' restart.

`steps` is as `standings.steps_by_table` gives it, and `costs` has the seconds of a dense step for
each table size. `script` has the same pair at the settings of the authors' script, which are not
those of their text.
"""

from collections.abc import Callable

import pandas as pd

from common.experiments.judging.claims import Claims, Outcome, Rule
from common.experiments.judging.evidence import (
    all_of,
    any_of,
    at_scale,
    comparable,
    describe_likeness,
    describe_ratio,
    describe_time_ratio,
    exceeds,
    takes_longer,
    under_two_readings,
)
from common.repro import Verdict

Script = tuple[pd.DataFrame, pd.Series]
_SOURCE = "Section 5.1, Figure"

claims = Claims()


def _at_papers_scale(outcome: Outcome, size: int, cap: int, games: int) -> Outcome:
    scale = f"n = {size}, up to {cap:,} steps, games: {games}{outcome.scale}"
    full = size == 500 and cap >= 10**6
    return at_scale(outcome._replace(scale=scale), None if full else "a million steps at n = 500")


def _each_form(simultaneous: str, alternating: str, source: str, says: str) -> Callable[..., Rule]:
    """A claim for each form, from a test of one form's steps and total seconds by table size."""

    def register(test: Callable[[pd.DataFrame, pd.DataFrame], Outcome]) -> Rule:
        def rule(
            form: str,
            steps: pd.DataFrame,
            costs: pd.Series,
            size: int,
            cap: int,
            machine: str,
            script: Script,
        ) -> Outcome:
            def apply(steps: pd.DataFrame, costs: pd.Series, small: int) -> Outcome:
                own = steps.loc[form, [small, 50, 100]].dropna()
                return test(own, own * costs[own.columns])

            verdict, measured, _ = apply(steps, costs, 10)
            theirs = apply(*script, 3)
            verdict = under_two_readings(verdict, theirs.verdict)
            measured += f". With the settings of the authors' script: {theirs.measured}"
            outcome = Outcome(verdict, measured, f"; one thread of {machine}")
            return _at_papers_scale(outcome, size, cap, len(steps.loc[form].dropna()))

        rule.__doc__ = f"""{test.__doc__} Steps and times are to the least distance from the
        solution that all three tables reach on a game. The authors' script has other settings than
        their text: n = 100, η = 0.01, and a table of 3 for 10. The claim fails only if it does with
        both, and the script can confirm what the text's settings leave open."""
        for id, form in ((alternating, "AltGDA-AM"), (simultaneous, "SimGDA-AM")):
            statement = f"On a random bilinear game, {says.format(form)}"
            claims.add(id, source=source, statement=statement, form=form)(rule)
        return rule

    return register


@_each_form(
    "gdaam-fig6a-sim",
    "gdaam-fig6a-alt",
    f"{_SOURCE} 6a",
    "{} needs fewer iterations with a larger table",
)
def larger_is_fewer(steps: pd.DataFrame, seconds: pd.DataFrame) -> Outcome:
    """Paired t-tests over the games show that p = 10 needs more steps than p = 50, and that more
    than p = 100."""
    small = steps.columns[0]
    ratios = steps[small] / steps[50], steps[50] / steps[100]
    first, second = map(describe_ratio, ratios)
    measured = f"steps of p = {small} over p = 50: {first}; of p = 50 over p = 100: {second}"
    return Outcome(all_of(map(exceeds, ratios)), measured)


@_each_form(
    "gdaam-fig6b-sim",
    "gdaam-fig6b-alt",
    f"{_SOURCE} 6b",
    "a larger table increases the running time of {}",
)
def larger_takes_longer(steps: pd.DataFrame, seconds: pd.DataFrame) -> Outcome:
    """The total time is longer with p = 100 than with p = 10 or with p = 50, by paired t-tests.
    Against the claim counts only a time shorter than both, by more than the quarter that another
    implementation would change."""
    small = steps.columns[0]
    ratios = seconds[100] / seconds[small], seconds[100] / seconds[50]
    first, second = (describe_time_ratio(each) if len(each) else "unknown" for each in ratios)
    measured = f"time to get equally near, of p = 100 over p = {small}: {first}; over 50: {second}"
    return Outcome(any_of(map(takes_longer, ratios)), measured)


@_each_form(
    "gdaam-fig6-medium-sim",
    "gdaam-fig6-medium-alt",
    "Section 5.1",
    "{} converges in a comparable time and iterations with tables of 50 and of 100",
)
def medium_is_comparable(steps: pd.DataFrame, seconds: pd.DataFrame) -> Outcome:
    """Equivalence tests on the ratios of steps and of total time. The paper gives no margin, so
    factors of 1.5 and of 3 must give the same answer."""
    ratios = steps[50] / steps[100], seconds[50] / seconds[100]
    verdict = all_of(comparable(ratio, (1.5, 3)) for ratio in ratios)
    first, second = map(describe_likeness, ratios)
    measured = f"p = 50 over p = 100, in steps {first} and in time {second}"
    within_three = all(comparable(ratio, [3]) is Verdict.HOLDS for ratio in ratios)
    if verdict is Verdict.INCONCLUSIVE and within_three:
        measured += "; between 1.5 and 3 only a stated margin would decide"
    return Outcome(verdict, measured)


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
    leads = by_step.pivot_table("lead", "game", "η", aggfunc="max")[[0.1, 1, 2]]
    outcome = Outcome(
        all_of(exceeds(leads[lr]) for lr in leads.columns if lr <= 1),
        "to get as near, the best baseline needs these multiples of its steps: "
        + ", ".join(f"{describe_ratio(leads[lr])} at η = {lr:g}" for lr in leads.columns),
    )
    return _at_papers_scale(outcome, size, cap, len(leads))
