"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

import numpy as np
import pandas as pd
import pytest
from made_up import both_answers, cases

from common.repro import Verdict


def valley(true):
    cycle = np.array([[1.0, 0], [-1, 0]] * 50)
    forms = ["p = 1, emptied", "p = 1, authors' restart", "p = 10, authors' window"]
    return {
        "valley": [dict.fromkeys(forms, cycle * (not true)) | {"GDA": 0 * cycle}],
        "attraction": pd.DataFrame({"kind": ["local_nash"], "reached": [true]}),
    }


WORLDS = {
    valley: "gdaam-thmC.4 gdaam-thmC.6",
}


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]
