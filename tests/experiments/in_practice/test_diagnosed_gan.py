import numpy as np
import pandas as pd
import pytest

from common import diagnose
from common.experiments.in_practice import diagnosis
from common.experiments.in_practice.diagnosis import plots
from common.methods import GDA, Extragradient
from common.optim import GameOptimizer


def test_the_modes_at_the_solution_are_those_derived_by_hand():
    gan = diagnosis.BlobGAN(np.zeros(5))
    values = diagnose(GameOptimizer(gan.G, gan.D, GDA(0.1)), gan.losses).eigenvalues
    # The bias has curvature 1/2, and each shift turns with its weight, damped by variance / 4.
    np.testing.assert_allclose(np.sort(values.imag), [-0.5, -0.5, 0, 0.5, 0.5], atol=1e-3)
    np.testing.assert_allclose(np.sort(values.real), [0.0025] * 4 + [0.5], rtol=0.1)


def test_gda_leaves_the_solution_and_extragradient_comes_back():
    away = diagnosis.train(GDA(0.6), 60)
    back = diagnosis.train(Extragradient(1.0), 60, away[-1])
    np.testing.assert_array_equal(back[0], away[-1])
    assert abs(back[-10:, :2]).max() < 0.1 < 1 < abs(away[-10:, :2]).max()


def test_a_run_is_thrown_off_above_the_limit_and_not_below():
    below, above = diagnosis.around_the_limit(
        {"EG": Extragradient}, [0.5, 1.5], [64], 300, 24, seed=0
    )
    assert above["largest"] > 5 * below["largest"]
    assert below["last"] <= below["largest"]


@pytest.mark.parametrize(
    ("largest", "last", "words"),
    [
        ([1, 4, 9], [1, 1, 9], "0 of 1 at 0.8, 1 of 1 at 2 times the limit. Of these 1 runs, 0"),
        ([1, 6, 9], [1, 6, 2], "1 of 1 at 0.8, 1 of 1 at 2 times the limit. Of these 2 runs, 1"),
    ],
)
def test_the_report_counts_both_ways(largest, last, words):
    runs = {"multiple": [0.5, 0.8, 2], "largest": largest, "last": last}
    trials = pd.DataFrame(runs | {"method": "EG", "seed": 0, "batch": 8})[::-1]
    assert words in plots.how_it_held(trials, 1)
    assert "In 2 of 3 cases there was no limit" in plots.how_it_held(trials, 3)


def test_every_way_starts_from_the_same_weights_and_leaves_the_training_alone():
    both = diagnosis.follow_advice("WGAN-GP on a ring", {"early": 6, "late": 12}, 2, seed=0)
    late = diagnosis.follow_advice("WGAN-GP on a ring", {"late": 12}, 2, seed=0)
    assert both[-len(late) :] == late
    assert len({row["distance"] for row in late}) == len(late) >= 4


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ([0.5, 0.5, 1, 1], "“smaller” helps"),
        ([2, 2, 2, 1], "“smaller” hurts"),
        ([0.5, 1, 1, 1], "no change is clear"),
        ([0.5, 0.5, 0.5, 2], "no change is clear"),
    ],
)
def test_advice_helps_if_it_does_on_half_of_the_gans_and_hurts_on_none(factors, words):
    rows = [
        {"gan": gan, "stage": "late", "seed": seed, "grows": True, "way": way, "distance": distance}
        for gan, factor in enumerate(factors)
        for seed, noise in enumerate([0.9, 1, 1 / 0.9])
        for way, distance in {"unchanged": 10**seed, "smaller": 10**seed * factor * noise}.items()
    ]
    ratios = plots.against_no_change(pd.DataFrame(rows))
    np.testing.assert_allclose(ratios["ratio"], factors)
    assert plots.what_helps(ratios) == f"Late in training, {words}."
