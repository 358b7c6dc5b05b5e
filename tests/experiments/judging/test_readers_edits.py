"""Whatever a reader does to a line-up or a setting, it does not count against the paper."""

import pandas as pd
import pytest

from common.experiments.judging.claims import Claims, Outcome
from common.methods import GDA, Extragradient, Optimistic
from common.repro import Notebook, Verdict

PAPERS = {"GDA": GDA(0.1), "EG": Extragradient(0.5)}
claims = Claims(
    lambda p: {"runs": {name: {"method": m, "steps": p.steps} for name, m in PAPERS.items()}},
    settings=["start"],
)


@claims.add("p-best", source="", statement="")
def best(runs, scores, long, wide, bonus=0):
    """EG has the longest step, in every form of the evidence."""
    winners = max(runs, key=lambda key: runs[key]["lr"])[0], scores.idxmax()[0], wide.max().idxmax()
    return Outcome(Verdict.of({*winners, long["method"][long["lr"].idxmax()]} == {"EG"}), "")


@claims.add("p-gda", source="", statement="", rests_on=["GDA"])
def short(scores):
    """GDA's step is short."""
    return Outcome(Verdict.of(scores["GDA"].max() < 0.2), "")


def train(method, steps, seed):
    return {"lr": method.lr}


def judged(lineup, overrides=None, steps=None, **more):
    nb = Notebook("03_1d_functions", "smoke", overrides, jobs=1)
    shared = {"steps": steps or nb.parameters.steps}
    calls = {(k, s): {"method": m, "seed": s} | shared for k, m in lineup.items() for s in (0, 1)}
    runs = nb.sweep(train, calls)
    scores = pd.Series({key: run["lr"] for key, run in runs.items()})
    long = scores.rename_axis(["method", "seed"]).reset_index(name="lr")
    claims.record(nb, runs=runs, scores=scores, long=long, wide=scores.unstack(0), **more)
    return [(row.verdict, row.measured) for row in nb._claims.values()]


HOLDS = (Verdict.HOLDS, "")


def test_an_added_method_changes_no_verdict():
    assert judged(PAPERS) == judged({"Mine": Optimistic(0.9)} | PAPERS) == [HOLDS, HOLDS]


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        ({"lineup": PAPERS | {"EG": Extragradient(0.001)}}, "EG has method = Extragradient(lr=0.0"),
        ({"lineup": PAPERS | {"EG": Optimistic(0.5)}}, "EG has method = Optimistic"),
        ({"lineup": {"GDA": GDA(0.1)}}, "the run lacks EG"),
        ({"lineup": PAPERS, "overrides": {"start": [1, 2]}}, "start is [1.0, 2.0], not [3.0, 3.0]"),
    ],
)
def test_a_change_takes_the_verdict_from_just_the_claims_that_rest_on_it(edit, reason):
    (verdict, words), other = judged(**edit)
    assert verdict is Verdict.NOT_RUN and reason in words
    assert other == HOLDS


def test_the_arguments_that_count_are_those_of_the_run():
    assert all("has steps = 3, not" in words for _, words in judged(PAPERS, steps=3))
    assert judged(PAPERS, {"steps": 3, "start": [3, 3]}) == [HOLDS, HOLDS]


def test_a_misspelt_name_is_an_error():
    with pytest.raises(ValueError, match="unknown evidence 'bonsu'; the nearest is 'bonus'"):
        judged(PAPERS, bonsu=1)
    mistaken = Claims(lambda p: {"lineup": PAPERS})
    mistaken.add("p-a", source="", statement="", rests_on=["GAD"])(short)
    with pytest.raises(ValueError, match="nearest is 'GDA'"):
        mistaken.record(Notebook("00_start_here"))


def test_a_line_up_may_stand_for_its_runs():
    nb, about = Notebook("00_start_here"), Claims(lambda p: {"lineup": PAPERS})
    about.add("p-a", source="", statement="")(short)
    for lineup, verdict in ((PAPERS, "holds"), (PAPERS | {"GDA": GDA(1.0)}, "not_run")):
        about.record(nb, lineup=lineup, scores={"GDA": pd.Series(lineup["GDA"].lr)})
        assert nb._claims["p-a"].verdict == verdict
