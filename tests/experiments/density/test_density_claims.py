"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

from itertools import product

import pandas as pd
import pytest
from made_up import CLAIMS, FULL, SEEDS, both_answers, cases, frame

from common.repro import Verdict
from common.repro.publishing.report import contents

OTHER = "GDA-AM, ridge 0.01"


def point_gans(true):
    def scores(first, second, winners, lost):
        def error(one, other, seed):
            return (0.1 if ((one, other) in winners) == true else 0.4) * (1 + seed / 99)

        columns = dict.fromkeys(["mean distance", "distance", "stray"], error)
        columns |= dict.fromkeys(["fit", "mean fit"], lambda *key: 1 - error(*key))
        columns |= {"good": lambda *key: 1 - error(*key), "lost": lambda *_: lost}
        columns["modes"] = lambda one, other, seed: 25 * (true or other == "Jacobi")
        return frame(None, [first, second, SEEDS], **columns).sort_index()

    data, forms = ["25 Gaussians", "Swiss roll"], ["Adam", "GDA-AM", "GDA-AM, as printed", OTHER]
    ring = scores(
        ["GD", "OGD", "Adam"],
        ["Jacobi", "GS"],
        [("GD", "GS"), ("OGD", "GS"), ("Adam", "Jacobi")],
        False,
    )
    density = scores(data, forms, list(product(data, forms[1:])), False)
    return {
        "scores": pd.concat([density, ring]).sort_index(),
        "tenfold_scores": density.assign(lost=true),
        "full_length": True,
    }


WORLDS = {
    point_gans: "gdaam-density-grid-faster gdaam-density-grid-gathered gdaam-density-ridge "
    "gdaam-density-step-size zhangyu-ring-gd-faster zhangyu-ring-adam-faster "
    "zhangyu-ring-ogd-contained zhangyu-ring-gd-contained zhangyu-ring-ogd-faster "
    "gdaam-density-grid-better gdaam-density-grid-bridges gdaam-density-roll-faster "
    "gdaam-density-roll-better",
}


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]


@pytest.mark.parametrize(("figure", "method"), [("04", "gd"), ("05", "ogd"), ("06", "adam")])
def test_the_report_credits_the_order_that_the_claim_does(figure, method):
    statement = CLAIMS[f"zhangyu-ring-{method}-faster"].statement
    winner = "Jacobi" if "(Jacobi) than" in statement else "Gauss-Seidel"
    assert contents.read_legends()[f"zhangyu_fig{figure}"].paper.startswith(winner)


def test_a_refuted_containment_asks_for_no_more_seeds():
    def modes(method, order, seed):
        return 8 if order == "Jacobi" or seed < 3 else 4

    levels = [["GD"], ["GS", "Jacobi"], range(12)]
    scores = frame(["method", "order", "seed"], levels, modes=modes, good=lambda *_: 0.9)
    outcome = CLAIMS["zhangyu-ring-gd-contained"].judge(**FULL, scores=scores)
    assert outcome.verdict is Verdict.FAILS
    assert outcome.measured == "GS learns on 3 of 12 seeds, and Jacobi on 12"


def test_one_run_that_learns_is_enough_and_none_refutes_nothing():
    world = point_gans(True)
    claim, unlearnt = CLAIMS["zhangyu-ring-jacobi-gd"], world["scores"].assign(modes=3)
    assert claim.judge(**FULL, **world).verdict is Verdict.HOLDS
    assert claim.judge(**FULL, scores=unlearnt).verdict is Verdict.INCONCLUSIVE


def test_a_distance_that_is_blind_to_learning_does_not_make_a_method_faster():
    scores = point_gans(False)["scores"]
    scores["mean distance"] = point_gans(True)["scores"]["mean distance"]
    assert CLAIMS["gdaam-density-grid-faster"].judge(**FULL, scores=scores).verdict is Verdict.FAILS


@pytest.mark.parametrize("tried", [True, False])
def test_the_swiss_roll_does_not_fail_on_a_ridge_that_we_guessed(tried):
    scores = point_gans(False)["scores"].drop(OTHER, level=1)
    if tried:
        better = scores.query("ilevel_1 == 'Adam'").rename({"Adam": OTHER}, level=1)
        scores = pd.concat([scores, better.assign(**{"mean fit": better["mean fit"] + 0.1})])
    outcome = CLAIMS["gdaam-density-roll-faster"].judge(**FULL, scores=scores.sort_index())
    assert outcome.verdict is Verdict.INCONCLUSIVE and "authors' ridge" in outcome.measured


@pytest.mark.parametrize(
    ("full_length", "measure", "factor", "verdict", "needs"),
    [
        (True, "fit", 1, Verdict.FAILS, None),
        (False, "fit", 1, Verdict.NOT_RUN, "all 50,000 steps"),
        (True, "fit", 0.5, Verdict.INCONCLUSIVE, "call divergence"),
        (True, "distance", 3, Verdict.INCONCLUSIVE, "call divergence"),
    ],
)
def test_a_larger_step_refutes_only_if_it_ends_as_well(
    full_length, measure, factor, verdict, needs
):
    world = point_gans(False) | {"full_length": full_length}
    world["tenfold_scores"][measure] *= factor
    outcome = CLAIMS["gdaam-density-step-size"].judge(**FULL, **world)
    assert outcome.verdict is verdict
    assert needs in outcome.measured if needs else "decide" not in outcome.measured
