"""Any method can enter notebook 04, and none is dropped."""

from types import SimpleNamespace

import numpy as np
import pytest
from newcomers import NEWCOMERS, Picky, Reflected, sweep, words_on

from common import methods
from common.experiments.cgd.authors import AuthorsCGD
from common.experiments.density import gans, plots, runs, summaries
from common.experiments.point_gan import Trainer

SIZES = {"width": 4, "batch_size": 8, "discriminator_layers": 1, "ring_width": 4}
GANS = gans.sized(SimpleNamespace(**SIZES, activation="tanh", loss="leaking", ring_latent_size=2))
GRID = GANS["25 Gaussians"]


def race(gan, lineup):
    entries = {("data", name): (gan, method, 4) for name, method in lineup.items()}
    return runs.race(sweep, entries, 2, checks=2, samples=20)


def test_every_method_is_in_the_table_and_the_figures():
    results = race(GRID, NEWCOMERS | {"Zero-sum only": AuthorsCGD(0.1)})
    table = summaries.over_seeds(summaries.by_seed(results), "data", "method").loc["data"]
    assert table["note"].to_dict() == {
        "Mine": "",
        "Picky": "cannot play: it needs a matrix",
        "Wild": "2 of 2 diverged",
        "Zero-sum only": "cannot play: AuthorsCGD needs a zero-sum game; methods.CGD takes any",
    }
    assert [entry == "–" for entry in table["fit ↑"]] == [False, True, True, True]
    rows = {name: result for (_, name), result in results.items()}
    legend = words_on(plots.curves({"data": rows})).splitlines()
    assert {"Mine", "Picky (cannot play)", "Wild (2 of 2 diverged)"} <= {*legend}
    assert {*rows, "cannot play", "diverged"} <= {*words_on(plots.snapshots(rows, [1])).split("\n")}


@pytest.mark.parametrize("data", GANS)
def test_second_order_methods_play_every_gan(data):
    lineup = {"CGD": methods.CGD(0.1, 1e-3), "SGA": methods.SGA(0.1), "ConOpt": methods.ConOpt(0.1)}
    for result in race(GANS[data], lineup).values():
        assert not result["diverged"].any() and (result["travel"][:, -1] > 0).all()


def test_an_error_after_the_first_step_is_a_fault_and_not_a_refusal():
    with pytest.raises(ValueError, match="matrix"):
        race(GRID, {"Picky": Picky(after=1)})


@pytest.mark.parametrize("gan", [GRID, gans.ring_gan(4)])
def test_the_generator_is_x(gan):
    trainer = Trainer(gan, methods.GDA((1e-30, 1.0)), [0])
    trainer.step()
    before, after = (trainer.generate(z, 5) for z in (trainer.previous, trainer.z))
    np.testing.assert_array_equal(before, after)
    assert not trainer.z.equal(trainer.previous)


def test_a_method_runs_in_the_orders_that_it_has():
    assert runs.in_both_orders(methods.GDA(0.1))["GS"] == methods.GDA(0.1, alternating=True)
    assert [*runs.in_both_orders(Reflected()).values()] == [Reflected()]


def test_the_fit_needs_both_sharp_points_and_all_modes():
    found = {"modes": [[0, 25], [0, 5]], "good": [[0, 0.2], [0, 1]], "stray": [[0, 0]] * 2}
    found |= {"distance": [[1, 1]] * 2, "step": [0, 1], "diverged": [False] * 2}
    result = {k: np.array(v) for k, v in found.items()} | {"data": GRID.data, "refusal": ""}
    scores = summaries.by_seed({("data", "method"): result})
    np.testing.assert_allclose(scores[["fit", "mean fit"]], 0.2)
