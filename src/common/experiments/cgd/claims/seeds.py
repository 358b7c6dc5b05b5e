"""Statements about what the authors typically saw, judged with the seed as the unit."""

from collections.abc import Callable

import pandas as pd

from common.experiments.cgd.summaries import speed_ups
from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.evidence import (
    agreed,
    at_scale,
    describe_count,
    under_two_readings,
    usually,
)
from common.repro import Verdict

Cases = tuple[list[pd.Series], str]  # under each reasonable threshold, and what was measured
Test = Callable[[pd.DataFrame], Cases]

MOSTLY = (
    "A seed agrees if that is true in most of its cases. The exact test decides whether most seeds "
    "agree."
)
ALWAYS = (
    "A seed agrees if that is true in all of its cases, and the claim holds if the exact test "
    "shows that most do. It fails only if some one case is shown to be false on most seeds, "
    "after a correction for the number of cases."
)


def typical(
    claims: Claims,
    id: str,
    source: str,
    statement: str,
    every: bool = False,
    rows: str = "",
    with_tuning: bool = False,
) -> Callable[[Test], Test]:
    """Make a claim of a test on the runs that the query `rows` picks.

    `with_tuning` adds what tuned step sizes give, which is not the paper's experiment.
    """

    def register(test: Test) -> Test:
        def weigh(runs: pd.DataFrame) -> Outcome:
            readings, detail = test(runs.query(rows) if rows else runs)
            outcomes = [judge(cases, every) for cases in readings]
            verdicts, measured = [o.verdict for o in outcomes], f"{outcomes[0].measured}; {detail}"
            if len(set(verdicts)) > 1:
                given = " and ".join(verdicts)
                measured += f"; our thresholds give {given}, so it takes one by the authors"
                if Verdict.INCONCLUSIVE in verdicts:
                    measured += ", more seeds, or both"
            return Outcome(agreed(verdicts), measured)

        def rule(
            runs: pd.DataFrame,
            shortfall: str | None,
            scale: str,
            shorter: pd.DataFrame | None = None,
            tuned: pd.DataFrame | None = None,
        ) -> Outcome:
            verdict, measured, _ = at_both_lengths(weigh, runs, shorter)
            if with_tuning and tuned is not None:
                measured += (
                    ". That is at the paper's step sizes. With every method's tuned, the median "
                    f"speed-up is {speed_ups(tuned, 'CGD')}"
                )
            return at_scale(Outcome(verdict, measured, scale), shortfall)

        rule.__doc__ = f"{test.__doc__} {ALWAYS if every else MOSTLY}"
        claims.add(id, source=source, statement=statement)(rule)
        return test

    return register


def at_both_lengths(
    weigh: Callable[[pd.DataFrame], Outcome], runs: pd.DataFrame, shorter: pd.DataFrame | None
) -> Outcome:
    """Weigh our runs and the `shorter` ones, which end where the authors' script does."""
    outcome = weigh(runs)
    if shorter is None:
        return outcome
    theirs = weigh(shorter)
    verdict = under_two_readings(outcome.verdict, theirs.verdict)
    measured = (
        f"{outcome.measured}. Where the authors' code stops, {theirs.measured}. The rule says "
        f"{outcome.verdict} at our length and {theirs.verdict} at theirs"
    )
    if verdict is Verdict.INCONCLUSIVE and theirs.verdict is not verdict:
        measured += "; a length stated by the authors would decide"
    return Outcome(verdict, measured)


def judge(cases: pd.Series, every: bool) -> Outcome:
    """`cases` has booleans under an index with a level "seed"; `every` is the quantifier."""
    if cases.empty:
        return Outcome(Verdict.INCONCLUSIVE, "there is no case to judge")
    cases = cases.astype(bool)
    by_seed = cases.groupby(level="seed")
    agrees = by_seed.all() if every else by_seed.mean() > 0.5
    verdict = usually(agrees)
    others = [name for name in cases.index.names if name != "seed"]
    if verdict is Verdict.FAILS and every and others:
        groups = cases.groupby(others)
        refuted = any(usually(case, len(groups)) is Verdict.FAILS for _, case in groups)
        verdict = Verdict.FAILS if refuted else Verdict.INCONCLUSIVE
    return Outcome(verdict, f"{describe_count(agrees)}, and {cases.sum()} of {len(cases)} cases")


def span(values: pd.Series, form: str = ".2g") -> str:
    return f"{values.min():{form}} to {values.max():{form}}" if len(values) else "not measured"
