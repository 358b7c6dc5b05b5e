import numpy as np
import pytest

from common import games, methods, solve

XY = games.Bilinear(1)


def path(method, steps, game=XY):
    """On xy, a point is the complex number x + iy and a GDA step multiplies it by 1 + i lr."""
    history = solve(game, method, 1.0, 2.0, steps, tol=0, keep_iterates=True).history
    return history.x + 1j * history.y


def test_lookahead_follows_its_closed_form():
    found = path(methods.Lookahead(methods.GDA(0.3), period=4, alpha=0.4), 13)
    cycle, turn = 0.6 + 0.4 * (1 + 0.3j) ** 4, 1 + 0.3j
    np.testing.assert_allclose(
        found, [(1 + 2j) * cycle ** (k // 4) * turn ** (k % 4) for k in range(14)]
    )


@pytest.mark.parametrize("gamma", [0, 1])
def test_alex_gda_contains_both_forms_of_gda(gamma):
    game = games.TWO_VARIABLE["bump"]
    np.testing.assert_allclose(
        path(methods.AlexGDA((0.1, 0.2), gamma, 1), 9, game),
        path(methods.GDA((0.1, 0.2), alternating=bool(gamma)), 9, game),
    )


def test_alex_gda_follows_its_definition():
    x, y, y_ahead = 1.0, 2.0, 2.0
    for _ in range(7):
        x, x_ahead = x - 0.2 * y_ahead, x - 1.5 * 0.2 * y_ahead
        y, y_ahead = y + 0.3 * x_ahead, y + 2.5 * 0.3 * x_ahead
    assert path(methods.AlexGDA((0.2, 0.3), 1.5, 2.5), 7)[-1] == pytest.approx(x + 1j * y)


def test_anchored_extragradient_follows_its_definition_and_its_bound():
    found, z = path(methods.AnchoredExtragradient(1 / 8), 300), 1 + 2j
    for k in range(300):
        pulled = z + (1 + 2j - z) / (k + 2)
        z = pulled + 1j / 8 * (pulled + 1j / 8 * z)
    assert found[-1] == pytest.approx(z)
    assert (np.abs(found) ** 2 <= 260 * 5 / np.arange(1, 302) ** 2).all()


def test_lookahead_around_an_average_is_refused():
    with pytest.raises(ValueError, match=r"write Averaged\(Lookahead"):
        methods.Lookahead(methods.Averaged(methods.GDA(0.3)))
