"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

import numpy as np
import pandas as pd
import pytest
from made_up import CLAIMS, FULL, SEEDS, both_answers, cases, frame, noise

from common.repro import Verdict


def bilinear_races(true):
    runs = frame(
        ["panel", "game", "method"], [range(3), SEEDS, ["SimGDA-AM", "AltGDA-AM"]]
    ).reset_index()
    theirs = dict.fromkeys(["EG", "EG-NM", "OG", "EG-PM"], (50 if true else 0.5) * noise(48))
    mixed = noise() * (1.2 if true else 4)
    timing = {"OG": noise()[::-1], "SimGDA-AM": mixed, "AltGDA-AM": mixed, "EG": 2 * noise()}
    statuses = [
        (200, 0, form, "converged" if true else "diverged") for form in ("as printed", "library")
    ]
    return {
        "standings": runs.assign(n=100, steps=1.0, status="converged", **theirs),
        "timings": [timing | {"EG-NM": timing["EG"]}] * 3,
        "radii": pd.DataFrame(0.9 if true else 1.1, ["EG"], ["as printed", "shorter"]),
        "breakdowns": pd.DataFrame(statuses, columns=["p", "game", "form", "status"]),
    }


def table_sizes(true):
    steps = (5, 1.1, 1) if true else (100, 5, 1)
    by_step = frame(["game", "η"], [SEEDS, [1, 2]], lead=lambda game, lr: true * (9 + game))
    return {
        "steps": pd.DataFrame(
            {p: n * np.roll(noise(), p) for p, n in zip((10, 50, 100), steps, strict=True)}
        ),
        "costs": pd.Series({10: 1, 50: 1, 100: 1.2}),
        "by_step": by_step.reset_index(),
    }


def wgan(true):
    growths = {
        "GS Adam": 9,
        "GS SGD": 1,
        "GS EG": 0.1,
        "EG, α = γ = 0.2": 0.1,
        "EG, α = 0.02, γ = 2": 0.01,
    }
    orders = [f"{order} {name}" for order in ("Jacobi", "GS") for name in ("EG", "OGD", "momentum")]
    columns = ["spectral radius - 1", "growth, exact", "growth, minibatches"]
    return {
        "growth": pd.DataFrame({k: (v if true else 1 / v) * noise() for k, v in growths.items()}),
        "orders": pd.DataFrame(-0.1 if true else 0.1, orders, columns),
        "rates": pd.DataFrame({"predicted": [0.9], "measured": [0.9 if true else 0.5]}),
        "hessian": -np.kron([[0, 1], [1, 0]], np.eye(2)) / (4 if true else 2),
        "steps": 4096,
        "batch_size": 2048,
    }


WORLDS = {
    bilinear_races: "gdaam-fig4 gdaam-fig4a gdaam-fig4c gdaam-fig5 gdaam-fig5b gdaam-fig8 "
    "gdaam-alg5 gdaam-baselines-converge",
    table_sizes: "gdaam-fig6b gdaam-fig6-medium gdaam-fig6c",
    wgan: "zhangyu-fig1-left zhangyu-E.1 zhangyu-fig1-middle zhangyu-fig1-right "
    "zhangyu-fig3-eg zhangyu-fig3-momentum",
}


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]


def test_a_larger_table_may_be_found_to_need_more_steps():
    steps = table_sizes(False)["steps"]
    verdicts = [
        CLAIMS["gdaam-fig6a"].judge(**FULL, steps=each).verdict for each in (steps, 1 / steps)
    ]
    assert verdicts == [Verdict.HOLDS, Verdict.FAILS]


@pytest.mark.parametrize(("factor", "asks"), [(1, False), (2, True), (5, False)])
def test_only_an_undecided_likeness_asks_for_a_margin(factor, asks):
    steps, costs = pd.DataFrame({50: factor * noise(), 100: 1}), pd.Series({50: 1, 100: 1})
    outcome = CLAIMS["gdaam-fig6-medium"].judge(**FULL, steps=steps, costs=costs)
    assert ("would decide" in outcome.measured) == asks
