"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

from itertools import product

import pandas as pd
import pytest
from made_up import CLAIMS, FULL, SEEDS, both_answers, cases, frame

from common.repro import Verdict


def point_gans(true):
    def scores(first, second, winners, lost):
        def error(one, other, seed):
            return (0.1 if ((one, other) in winners) == true else 0.4) * (1 + seed / 99)

        columns = dict.fromkeys(["mean distance", "distance", "stray"], error)
        columns |= {"good": lambda *key: 1 - error(*key), "lost": lambda *_: lost}
        columns["modes"] = lambda one, other, seed: 25 * (true or other == "Jacobi")
        return frame(None, [first, second, SEEDS], **columns).sort_index()

    data, forms = ["25 Gaussians", "Swiss roll"], ["Adam", "GDA-AM", "GDA-AM, as printed"]
    ring = scores(
        ["GD", "OGD", "Adam"],
        ["Jacobi", "GS"],
        [("GD", "GS"), ("OGD", "GS"), ("Adam", "Jacobi")],
        False,
    )
    density = scores(data, forms, list(product(data, forms[1:])), False)
    return {
        "scores": pd.concat([density, ring]).sort_index(),
        "tenfold_scores": scores(data, forms, [], true).assign(modes=25),
        "full_length": True,
    }


WORLDS = {
    point_gans: "gdaam-density-grid-faster gdaam-density-grid-gathered gdaam-density-ridge "
    "gdaam-density-step-size zhangyu-ring-gd-faster zhangyu-ring-adam-faster "
    "zhangyu-ring-ogd-contained",
}


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]


def test_a_refuted_containment_asks_for_no_more_seeds():
    def modes(method, order, seed):
        return 8 if order == "Jacobi" or seed < 3 else 4

    levels = [["GD"], ["GS", "Jacobi"], range(12)]
    scores = frame(["method", "order", "seed"], levels, modes=modes, good=lambda *_: 0.9)
    outcome = CLAIMS["zhangyu-ring-gd-contained"].judge(**FULL, scores=scores)
    assert outcome.verdict is Verdict.FAILS
    assert outcome.measured == "GS learns on 3 of 12 seeds, and Jacobi on 12"


@pytest.mark.parametrize(
    ("full_length", "modes", "verdict", "needs"),
    [
        (True, [25] * 8, Verdict.FAILS, None),
        (False, [25] * 8, Verdict.INCONCLUSIVE, "all 50,000 steps"),
        (True, [3] * 8, Verdict.INCONCLUSIVE, "a collapse"),
        (True, [25] * 6 + [3] * 2, Verdict.INCONCLUSIVE, "seeds would decide"),
    ],
)
def test_a_larger_step_refutes_only_if_it_learns_to_the_end(full_length, modes, verdict, needs):
    world = point_gans(False) | {"full_length": full_length}
    world["tenfold_scores"]["modes"] = [modes[seed] for *_, seed in world["tenfold_scores"].index]
    outcome = CLAIMS["gdaam-density-step-size"].judge(**FULL, **world)
    assert outcome.verdict is verdict
    assert needs in outcome.measured if needs else "decide" not in outcome.measured
