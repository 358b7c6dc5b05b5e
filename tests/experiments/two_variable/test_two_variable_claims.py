"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

import numpy as np
import pytest
from made_up import both_answers, cases

from common.repro import Verdict


def two_variables(true):
    def path(factor, turn, kind=None):
        points = 3 * (factor * np.exp(1j * turn)) ** np.arange(200)
        return {"points": np.c_[points.real, points.imag], "kind": kind, "status": "max_steps"}

    mixed, other = (
        (path(0.5, 0, "local_minimax"), path(1, 0.3)) if true else (path(1, 0), path(0.5, 0))
    )
    runs = dict.fromkeys(["SimGDA-AM", "AltGDA-AM"], mixed)
    runs |= dict.fromkeys(["SimGDA", "AltGDA", "EG", "OG"], other)
    return {"runs": {"ridge": runs, "quadratic": runs}, "start": (3.0, 3.0), "steps": 200}


WORLDS = {
    two_variables: "gdaam-fig10 gdaam-some-functions gdaam-fig10-baselines",
}


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]
