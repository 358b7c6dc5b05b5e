from unittest import mock

import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from matplotlib.text import Text

from common import games
from common.experiments.tour import plots
from common.experiments.tour.runs import trial
from common.methods import GDA, GDAAM, Extragradient, Optimistic

XY = games.Bilinear(1.0)


def test_a_solution_off_the_origin_gets_the_cross_and_the_rate_derived_by_hand():
    run = trial(games.ZeroSum(lambda x, y: (x - 5) * (y + 1)), Extragradient(0.5))
    np.testing.assert_allclose([run.predicted, run.measured], (1 - 0.5**2 + 0.5**4) ** 0.5)
    assert run.remark == ""
    plane = plots.path_and_rate("EG", run).axes[0]
    plt.close()
    np.testing.assert_allclose(plane.lines[1].get_xydata(), [[5, -1]])
    assert plane.get_xlim()[0] < 1 < 5 < plane.get_xlim()[1]


def test_the_prediction_counts_a_methods_memory():
    run = trial(XY, Optimistic(0.6))
    assert run.predicted == pytest.approx(run.measured, rel=1e-3)


@pytest.mark.parametrize(
    ("f", "method", "reason"),
    [
        (lambda x, y: 4 * x * y - 3 * x**2 - y**2, Extragradient(0.5), "modes coincide"),
        (lambda x, y: torch.sin(x - 0.5) * y, GDA(0.5), "near the cross"),
        (lambda x, y: x * y, GDAAM(0.4, table_size=2), "has no rate"),
        (lambda x, y: x + y, GDA(0.1), "no stationary point"),
    ],
)
def test_a_rate_that_differs_or_is_missing_is_explained(f, method, reason):
    assert reason in trial(games.ZeroSum(f), method).remark


def test_a_step_that_lands_on_the_solution_has_a_factor_of_zero():
    run = trial(games.ZeroSum(lambda x, y: 4 * x * y - 3 * x**2 - y**2), GDA(0.5, alternating=True))
    assert run.predicted == pytest.approx(0, abs=1e-6)
    assert run.remark == "It arrives within 2 steps: too few to fit."


def test_a_path_that_flies_off_is_drawn_only_where_it_has_been():
    points = trial(XY, Extragradient(1.2)).points
    drawn = plots.paths({"EG": points}).axes[0].lines[-1].get_xydata()
    plt.close()
    shown = np.isfinite(drawn).all(axis=1)
    assert 3 < shown.sum() < len(points)
    np.testing.assert_array_equal(drawn[shown], points[shown])


def test_a_mistake_replaces_the_picture():
    def draw(power):
        f = {"**": lambda x, y: x**2 * y, "^": lambda x, y: x ^ 2 * y}[power]
        return plots.paths({"GDA": plots.path(games.ZeroSum(f), GDA(0.1), 2)})

    def words(figure):
        plt.close(figure)
        shown.append(" ".join(text.get_text() for text in figure.findobj(Text)))
        return b""

    shown, power = [], ipywidgets.Dropdown(options=["**", "^"])
    with mock.patch.object(plots, "_png", words), mock.patch.object(plots, "display"):
        plots.controls(draw, power=power)
        power.value = "^"
        power.value = "**"
    assert ["could not be drawn" in each for each in shown] == [False, True, False]
    assert "**" in shown[1]
