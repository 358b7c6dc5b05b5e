"""Each rule on made-up evidence where its claim is true, and where it is false."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up import FULL, SEEDS

from common.experiments.robust import summaries
from common.experiments.robust.claims import (
    claims,
    gains,
    is_ahead,
    keeps_up,
    reproduces,
    stays_flat,
)
from common.experiments.robust.summaries import COLUMNS, PAPERS_RECIPE, PRINTED
from common.repro import Verdict


def accuracy(true):
    rows = PRINTED.reindex(columns=COLUMNS)
    rows[COLUMNS[7:]] = rows[COLUMNS[4:7]].to_numpy()
    if not true:
        rows -= 10
        rows.loc["gda-am"] -= np.linspace(20, 60, 10)
    runs = {(name, seed): row + seed / 99 for name, row in rows.iterrows() for seed in SEEDS}
    return pd.DataFrame(runs).T.rename_axis(["row", "seed"])


WORLDS = accuracy(True), accuracy(False)


@pytest.mark.parametrize(
    ("rule", "given"),
    [
        (reproduces, ["madry"]),
        (is_ahead, ["madry", "PGD-40"]),
        (is_ahead, ["finite-max", "Strong"]),
        (keeps_up, []),
        (stays_flat, []),
    ],
)
def test_a_rule_can_give_both_answers(rule, given):
    assert [rule(world, *given).verdict for world in WORLDS] == [Verdict.HOLDS, Verdict.FAILS]


@pytest.mark.parametrize("id", claims)
def test_a_miss_refutes_only_the_row_whose_settings_are_known(id):
    true, false = (claims[id].judge(**FULL, accuracy=world) for world in WORLDS)
    assert true.verdict is Verdict.HOLDS
    if id == "gdaam-table2-finite-max":
        assert false.verdict is Verdict.FAILS
    else:
        assert false.verdict is Verdict.INCONCLUSIVE and "against the claim" in false.measured


@pytest.mark.parametrize("change", [{"lr": 5e-3}, {"ramp": 0.3}, {"updates": 1500}])
def test_a_run_is_full_only_with_the_published_recipe(change):
    assert summaries.scale(PAPERS_RECIPE, 60_000, 10_000, 5)[1] is None
    assert summaries.scale(replace(PAPERS_RECIPE, **change), 60_000, 10_000, 5)[1]


def test_gains_are_paired_on_the_seeds_that_both_rows_finished():
    mine = WORLDS[0].loc[["finite-max"]].rename({"finite-max": "Mine"}).iloc[2:] + 3
    table = gains(pd.concat([WORLDS[0], mine]), ["Mine"], over="finite-max")
    assert table.loc[("Mine", "Strong")].item().startswith("+3 (95% interval +3 to +3")
    assert gains(mine, ["Mine"], over="finite-max").empty
