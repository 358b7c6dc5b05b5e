"""Any method can enter notebook 07, none is dropped, and none changes a verdict."""

import io
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from newcomers import NEWCOMERS, sweep, words_on
from PIL import Image

from common import methods
from common.experiments import displays
from common.experiments.cgd import authors, bimodal, covariance, paper, rules, summaries
from common.experiments.cgd.claims import costs
from common.experiments.cgd.plots import races, theorems

P = SimpleNamespace(
    step_sizes=[0.025], gan_hidden=[8], gan_latent_size=4, gan_batch_size=8, gan_steps=6,
    gan_evaluations=99, gan_seeds=1, covariance_sizes=[2], covariance_seeds=1,
    covariance_evaluations=400, first_seed=0,
)  # fmt: skip


@pytest.fixture(scope="module")
def trained():
    lineup = NEWCOMERS | {"Mixed": methods.GDAAM(0.1, 2)}
    entrants = {(name, 0.025): authors.with_rmsprop(method) for name, method in lineup.items()}
    return sweep(bimodal.train, paper.gans(P, entrants, "cpu"))


def test_every_method_is_in_the_figures_of_the_polynomials():
    keys = product(rules.POLYNOMIALS, [1], NEWCOMERS)
    paths = {(f, alpha, name): rules.path(f, alpha, NEWCOMERS[name]) for f, alpha, name in keys}
    bilinear, *others = rules.POLYNOMIALS
    titles = words_on(theorems.spirals(paths, rules.factors(paths), bilinear)).splitlines()
    assert {"Mine converges", "Picky cannot play", "Wild diverges"} <= {*titles}
    legend = words_on(theorems.distances(paths, *others)).splitlines()
    assert {"Mine", "Picky (cannot play)", "Wild"} <= {*legend}


def test_every_method_is_in_the_table_and_the_figures_of_the_gan(trained):
    outcomes = summaries.gan_outcomes(summaries.gan_scores(trained)).droplevel("η")["outcome"]
    assert outcomes["Picky"] == "cannot play: it needs a matrix (1)"
    assert outcomes["Wild"] == "far away (1)"
    assert len(trained["Mine", 0.025, 0]["steps"]["shares"]) == 6
    films = {name: run for (name, *_), run in trained.items()}
    for figure in races.over_time(films), races.mode_balance(trained, [0.025]):
        words = words_on(figure)
        assert all(name in words for name in [*outcomes.index, "cannot play"])


def test_the_animation_has_a_frame_for_each_snapshot_of_the_longer_run(trained):
    films = {name: trained[name, 0.025, 0] for name in ("Wild", "Mine")}
    film = Image.open(io.BytesIO(displays.animation(races.frames(films), "").data))
    assert film.n_frames == len(films["Mine"]["snapshots"]["step"]) == 4


def test_a_newcomer_is_in_the_race_and_leaves_cgds_speed_up_alone():
    def racers(lr):
        return authors.racers(lr, 1e-6) | NEWCOMERS

    runs = covariance.by_seed(sweep(covariance.race, paper.races(P, racers)))
    best = min(runs.values(), key=summaries.level)
    runs[2, "Fast", 0.025, 0] = best | {"residual": best["residual"] ** 2 / best["residual"].max()}
    theirs = {key: run for key, run in runs.items() if key[1] in authors.racers(1, 1e-6)}
    wide, narrow = (summaries.covariance_summary(each, 400) for each in (runs, theirs))
    assert wide["level"].idxmin()[1] == "Fast"
    pd.testing.assert_frame_equal(wide.loc[narrow.index], narrow)
    assert summaries.duels(wide).loc[2]["diverged"][[*NEWCOMERS][1:]].tolist() == [
        "cannot play: it needs a matrix",
        "1 of 1 runs",
    ]
    for figure in races.overlaid(runs, 400), races.by_step_size(runs, 400, "{}"):
        assert {"Mine", "Picky (cannot play)", "Wild"} <= {*words_on(figure).splitlines()}


def test_a_race_gives_back_each_seeds_own_run():
    p = SimpleNamespace(**vars(P) | {"covariance_seeds": 2, "first_seed": 7})
    lineup = {"CGD": authors.AuthorsCGD(0.4), "Wild": NEWCOMERS["Wild"]}
    runs = covariance.by_seed(sweep(covariance.race, paper.races(p, lambda lr: lineup)))
    alone = {
        (2, name, 0.025, seed): covariance.estimate(lineup[name], 2, 400, seed)
        for name, seed in product(lineup, [7, 8])
    }
    np.testing.assert_equal(runs, alone)


def test_a_newcomers_count_of_evaluations_is_not_held_against_the_paper():
    counts = {"OGDA": 2, "SGA": 4, "ConOpt": 6, "CGD": 6, "cold CGD": 4, "Mine": 2}
    assert costs.claims["cgd-counts"].judge(counts=counts).verdict == "holds_corrected"
