"""The fast forms of the authors' GDA-AM against the plain one, which calls `lstsq`."""

import numpy as np
import pytest

from common import games, solve
from common.experiments.bilinear.authors import AuthorsGDAAM
from common.experiments.theory.anderson import quadratic_game, textbook_mixing
from common.experiments.two_variable import UnguardedGDAAM
from common.methods import GDA


def iterates(game, method, x, y, steps):
    path = solve(game, method, x, y, steps, tol=0, keep_iterates=True).history
    return np.c_[path.x, path.y]


def textbook(game, gda, start, table_size, steps, keep):
    def step(z):
        return iterates(game, gda, *np.split(z, 2), 1)[-1]

    return textbook_mixing(step, start, table_size, steps, keep)


@pytest.mark.parametrize("alternating", [False, True])
def test_the_matlab_form_keeps_one_point_at_a_restart(alternating):
    game, start = quadratic_game(8, 0.1, seed=0), np.ones(16)
    found = iterates(game, AuthorsGDAAM(0.5, 3, alternating), *np.split(start, 2), 12)
    expected = textbook(game, GDA(0.5, alternating), start, 3, 12, keep=1)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("alternating", [False, True])
def test_the_python_form_slides_a_window_for_each_start_alone(alternating):
    game = games.ZeroSum(lambda x, y: (x * y + x.cosh() - y.cosh()).sum())
    starts = np.array([[1.0, 0.5], [-0.7, 1.2]])
    found = iterates(game, UnguardedGDAAM(0.3, 2, alternating), *starts.T, 6)
    for index, start in enumerate(starts):
        expected = textbook(game, GDA(0.3, alternating), start, 2, 6, keep=2)
        np.testing.assert_allclose(found[:, index::2], expected, atol=1e-5)  # it has a tiny ridge
