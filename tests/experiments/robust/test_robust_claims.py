"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

import numpy as np
import pandas as pd
import pytest
from made_up import SEEDS, both_answers, cases

from common.experiments.robust.summaries import COLUMNS, PRINTED
from common.repro import Verdict


def robust(true):
    rows = PRINTED.reindex(columns=COLUMNS)
    rows[COLUMNS[7:]] = rows[COLUMNS[4:7]].to_numpy()
    rows.loc["gda-am"] -= 0 if true else np.linspace(20, 60, 10)
    runs = {(name, seed): row + seed / 99 for name, row in rows.iterrows() for seed in SEEDS}
    return {"accuracy": pd.DataFrame(runs).T.rename_axis(["row", "seed"])}


WORLDS = {
    robust: "gdaam-table2-gda-am gdaam-table2-beats-madry gdaam-table2-comparable "
    "gdaam-table2-no-drop gdaam-table2-more-robust",
}


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]
