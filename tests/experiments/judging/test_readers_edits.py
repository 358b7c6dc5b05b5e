"""Whatever a reader does to a line-up or a setting, it does not count against the paper."""

import operator

import pandas as pd
import pytest

from common import methods
from common.experiments.judging.claims import Claims, Outcome
from common.experiments.judging.lineups import LineUp
from common.methods import GDA, Extragradient, Optimistic
from common.repro import Notebook, Verdict

claims = Claims(settings=["start"])


def papers():
    return LineUp({"GDA": GDA(0.1), "EG": Extragradient(0.5)})


@claims.add("p-best", source="", statement="")
def best(runs, scores, long, wide, bonus=0):
    """EG has the longest step, in every form of the evidence."""
    winners = max(runs, key=lambda key: runs[key]["lr"])[0], scores.idxmax()[0], wide.max().idxmax()
    return Outcome(Verdict.of({*winners, long["method"][long["lr"].idxmax()]} == {"EG"}), "")


def judged(lineup, overrides=None, **more):
    nb = Notebook("03_1d_functions", "smoke", overrides, jobs=1)
    runs = {(name, seed): {"lr": m.lr} for name, m in lineup.items() for seed in (0, 1)}
    scores = pd.Series({key: run["lr"] for key, run in runs.items()})
    long = scores.rename_axis(["method", "seed"]).reset_index(name="lr")
    rows = []
    nb.claim = lambda id, **row: rows.append((row["verdict"], row["measured"]))
    claims.record(nb, lineup, runs=runs, scores=scores, long=long, wide=scores.unstack(0), **more)
    return rows[0]


HOLDS = (Verdict.HOLDS, "")


def test_an_added_method_changes_no_verdict():
    assigned = papers()
    assigned["Mine"] = Optimistic(0.9)
    joined = papers() | {"Mine": Optimistic(0.9)} | {"My EG": Extragradient(2.0)}
    assert judged(papers()) == judged(assigned) == judged(joined) == HOLDS
    assert list(joined) == ["GDA", "EG", "Mine", "My EG"]
    assert judged(LineUp(assigned))[0] is Verdict.FAILS  # as it would, were Mine the paper's


@pytest.mark.parametrize(
    "edit",
    [
        lambda lineup: lineup | {"EG": GDA(0.001)},
        lambda lineup: operator.ior(lineup, {"EG": GDA(0.001)}),
        lambda lineup: operator.setitem(lineup, "EG", GDA(0.001)),
        lambda lineup: lineup.update(EG=GDA(0.001)),
        lambda lineup: lineup.pop("EG"),
    ],
)
def test_a_method_of_the_papers_cannot_be_changed_or_removed(edit):
    lineup = papers()
    with pytest.raises(ValueError, match="another name, such as 'My EG'"):
        edit(lineup)
    assert lineup == papers()


def test_a_line_up_of_the_readers_own_gets_no_verdict():
    verdict, words = judged({**papers(), "EG": Extragradient(0.001)})
    assert verdict is Verdict.NOT_RUN and "line-up has been replaced" in words


def test_an_overridden_setting_gets_no_verdict_unless_it_is_the_papers():
    verdict, words = judged(papers(), {"start": [1, 2]})
    assert verdict is Verdict.NOT_RUN and "start is [1.0, 2.0], not [3.0, 3.0]" in words
    assert judged(papers(), {"steps": 3, "start": [3, 3]}) == HOLDS


def test_a_misspelt_name_is_an_error():
    with pytest.raises(ValueError, match="unknown evidence 'bonsu'; the nearest is 'bonus'"):
        judged(papers(), bonsu=1)


def test_a_line_up_shows_code_that_gives_its_entries():
    entries = {
        "nested": methods.Averaged(GDA((0.1, 0.2), adaptive=methods.Adam((0, 0.9)))),
        "with steps": (methods.GDAAM(1.0, 3, restart=False), 100),
        "arguments": {"method": Optimistic(0.5), "seed": 1},
    }
    shown = dict(line.split("  ", 1) for line in repr(LineUp(entries)).splitlines())
    assert {name: eval(code, vars(methods).copy()) for name, code in shown.items()} == entries
    assert "alternating" not in str(shown)
