import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linear_sum_assignment

from common.datasets.points import SwissRoll, grid, ring
from common.metrics.points import scores, sliced_wasserstein


def sample(data, count=5000):
    return data.sample(count, torch.Generator().manual_seed(0))


@pytest.mark.parametrize(
    ("data", "modes", "free_directions"), [(ring(), 8, 2), (grid(), 25, 2), (SwissRoll(), 25, 1)]
)
def test_real_points_score_as_gaussian_noise_must(data, modes, free_directions):
    points = sample(data)
    found = scores(points, data)
    assert found["modes"] == modes
    assert found["good"] == pytest.approx(stats.chi(free_directions).cdf(3), abs=0.004)
    assert found["stray"] == 0
    assert 0 < found["distance"] < 0.06
    assert stats.chisquare((data.shares(points) * len(points)).round().double()).pvalue > 0.001


def test_the_data_have_the_published_sizes():
    assert sample(ring()).norm(dim=1).mean() == pytest.approx(2, abs=0.01)
    assert sample(grid()).std() == pytest.approx(1, abs=0.02)


def test_the_swiss_roll_is_scikit_learns():
    datasets = pytest.importorskip("sklearn.datasets")
    theirs = datasets.make_swiss_roll(5000, noise=0.25, random_state=0)[0][:, [0, 2]] / 7.5
    found = scores(torch.from_numpy(theirs), SwissRoll())
    assert found["good"] > 0.99
    assert found["distance"] < 0.04


def test_collapse_and_bridges_show_in_different_scores():
    data = ring()
    centres = torch.tensor(data.centres)
    collapsed = scores(centres[:2].repeat(100, 1), data)
    assert (collapsed["modes"], collapsed["good"], collapsed["stray"]) == (2, 1, 0)
    assert collapsed["distance"] > 1
    smeared = scores(torch.cat([centres, 1.2 * centres, 0 * centres, 0.1 * centres]), data)
    assert (smeared["modes"], smeared["good"], smeared["stray"]) == (8, 0.25, 0.5)


def test_a_mode_needs_a_tenth_of_its_share():
    centres = torch.tensor(ring().centres)
    points = centres[:3].repeat_interleave(torch.tensor([780, 11, 9]), dim=0)
    assert scores(points, ring())["modes"] == 2


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e30])
def test_a_diverged_generator_gets_the_worst_scores(value):
    found = scores(torch.full((50, 2), value), grid())
    assert (found["modes"], found["good"], found["stray"]) == (0, 0, 1)
    assert found["distance"] > 1e29


@settings(max_examples=10)
@given(seed=st.integers(0, 2**16), count=st.integers(1, 30))
def test_sliced_distance_agrees_with_scipy_and_is_below_the_full_one(seed, count):
    a, b = np.random.default_rng(seed).normal(size=(2, count, 2)) * [[[1, 3]], [[2, 1]]]
    angles = np.linspace(0, np.pi, 200, endpoint=False)
    lines = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    expected = np.mean([stats.wasserstein_distance(a @ line, b @ line) for line in lines])
    distance = sliced_wasserstein(torch.from_numpy(a), torch.from_numpy(b))
    assert distance == pytest.approx(expected, rel=0.01)
    costs = np.linalg.norm(a[:, None] - b, axis=2)
    assert distance <= 1.001 * 2 / np.pi * costs[linear_sum_assignment(costs)].mean()


@pytest.mark.parametrize("shapes", [[(3, 2), (4, 2)], [(3, 3), (3, 3)], [(0, 2), (0, 2)]])
def test_unlike_samples_are_refused(shapes):
    with pytest.raises(ValueError, match="equally many points of the plane"):
        sliced_wasserstein(*map(torch.zeros, shapes))
