"""Each rule on made-up evidence where its claim is true, and where it is false."""

import numpy as np
import pandas as pd
import pytest
from made_up import FULL, SEEDS, frame, noise

from common.experiments.bilinear.claims import gdaam_races, gdaam_table_size, zhangyu_wgan
from common.experiments.bilinear.standings import MIXED
from common.repro import Verdict

CLAIMS = gdaam_races.claims | gdaam_table_size.claims | zhangyu_wgan.claims


def bilinear_races(true):
    runs = frame(["panel", "game", "method"], [range(3), SEEDS, MIXED]).reset_index()
    theirs = dict.fromkeys(["EG", "EG-NM", "OG", "EG-PM"], (50 if true else 0.5) * noise(48))
    mixed = noise() * (1.2 if true else 4)
    timing = {"OG": noise()[::-1], "SimGDA-AM": mixed, "AltGDA-AM": mixed, "EG": 2 * noise()}
    statuses = [
        (200, 0, form, "converged" if true else "diverged") for form in ("as printed", "library")
    ]
    return {
        "standings": runs.assign(
            n=100, steps=1.0, start=1.0, distance=0.5, status="converged", **theirs
        ),
        "timings": [timing | {"EG-NM": timing["EG"]}] * 3,
        "radii": pd.DataFrame(0.9 if true else 1.1, ["EG"], ["as printed", "shorter"]),
        "breakdowns": pd.DataFrame(statuses, columns=["p", "game", "form", "status"]),
    }


def steps_with(sizes, simultaneous, alternating):
    forms = {"SimGDA-AM": simultaneous, "AltGDA-AM": alternating}
    return pd.concat(
        {
            form: pd.DataFrame({p: n * np.roll(noise(), p) for p, n in zip(sizes, ns, strict=True)})
            for form, ns in forms.items()
        }
    )


def table_sizes(true, untrue=(100, 5, 1)):
    steps = (5, 1.1, 1) if true else untrue
    leads = frame(["game", "η"], [SEEDS, [0.1, 1, 2]], lead=lambda game, lr: true * (9 + game))
    costs = pd.Series({3: 1, 10: 1, 50: 1, 100: 1.2})
    return {
        "steps": steps_with((10, 50, 100), steps, steps),
        "costs": costs,
        "script": (steps_with((3, 50, 100), steps, steps), costs),
        "by_step": leads.reset_index(),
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
        "orders": pd.DataFrame(dict.fromkeys(columns, np.repeat([0.1, 0.1 - true], 3)), orders),
        "rates": pd.DataFrame({"predicted": [0.9], "measured": [0.9 if true else 0.5]}),
        "hessian": -np.kron([[0, 1], [1, 0]], np.eye(2)) / (4 if true else 2),
        "steps": 4096,
        "batch_size": 2048,
    }


def verdict(id, evidence):
    return CLAIMS[id].judge(**FULL | evidence).verdict


@pytest.mark.parametrize("id", CLAIMS)
def test_a_rule_can_give_both_answers(id):
    untrue = (1, 5, 100) if "6a" in id else (100, 5, 1)
    worlds = (
        table_sizes(t, untrue) if "6" in id else bilinear_races(t) | wgan(t) for t in (True, False)
    )
    assert [verdict(id, world) for world in worlds] == [Verdict.HOLDS, Verdict.FAILS]


def test_each_form_is_judged_on_its_own_runs():
    steps = steps_with((10, 50, 100), (1, 2, 4), (4, 2, 1))
    world = table_sizes(False, (1, 2, 4)) | {"steps": steps}
    assert verdict("gdaam-fig6a-sim", world) is Verdict.FAILS
    assert verdict("gdaam-fig6a-alt", world) is Verdict.HOLDS


def test_a_claim_does_not_fail_if_it_holds_as_the_authors_scripted_it():
    world = table_sizes(False) | {"script": table_sizes(True)["script"]}
    assert verdict("gdaam-fig6-medium-alt", world) is Verdict.INCONCLUSIVE


@pytest.mark.parametrize("id", ["gdaam-fig4", "gdaam-fig4b", "gdaam-fig5"])
def test_a_lead_in_a_race_that_nobody_finishes_is_not_convergence(id):
    world = bilinear_races(True)
    world["standings"] = world["standings"].assign(status="max_steps")
    assert verdict(id, world) is Verdict.INCONCLUSIVE


@pytest.mark.parametrize("gap", [0.99, 1.01])
def test_a_steady_gap_of_one_percent_in_time_decides_nothing(gap):
    timing = {"OG": 1 + noise() / 99} | dict.fromkeys(MIXED, gap * 1.01) | {"EG": 2 * noise()}
    assert verdict("gdaam-fig5b", {"timings": [timing] * 3}) is Verdict.INCONCLUSIVE


def test_a_setting_in_which_both_orders_converge_shows_nothing():
    assert verdict("zhangyu-fig3-eg", {"orders": wgan(True)["orders"] - 1}) is Verdict.INCONCLUSIVE


@pytest.mark.parametrize(("factor", "asks"), [(1, False), (2, True), (5, False)])
def test_only_an_undecided_likeness_asks_for_a_margin(factor, asks):
    world = table_sizes(False, (9, factor, 1))
    outcome = CLAIMS["gdaam-fig6-medium-alt"].judge(**FULL | world)
    assert ("would decide" in outcome.measured.partition("With the settings")[0]) == asks
