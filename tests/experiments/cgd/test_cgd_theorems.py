import numpy as np
import pytest
import torch

from common import methods
from common.experiments.cgd import rules, theorems


def test_the_cubic_knows_its_own_derivatives():
    f, z = rules._random_cubic(0), torch.linspace(-1, 2, 6, dtype=torch.float64)

    def value(z):
        return f(*z.chunk(2))

    np.testing.assert_allclose(f.gradient(z.numpy()), torch.autograd.functional.jacobian(value, z))
    np.testing.assert_allclose(f.hessian(z.numpy()), torch.autograd.functional.hessian(value, z))


def test_the_bracket_of_theorem_2_2_in_two_variables():
    # h(2) = 2 and h(-3) = -9; the coupling gives M = 4, so D = 4/5.
    pull = theorems._pull(np.array([[2.0, 20.0], [20.0, 3.0]]), lr=0.1, weight=2)
    np.testing.assert_allclose(pull, np.diag([0.4 + 4 / 15, -1.8 + 4 / 15]))


def test_the_search_finds_no_better_move_than_cgd_but_one_than_lcgd():
    found = theorems.local_equilibrium(8, seed=0)
    for name in "regret", "regret with RMSProp", "equation 3", "equation 4 times lr", "series":
        assert found[name].max() < 1e-8, name
    assert found["regret of LCGD"].min() > 1e-7
    assert found["loss by mixing"].min() > 0


@pytest.mark.parametrize(
    ("cubic", "gradient_norms", "too_strong"),
    [(False, (1, 1), "printed"), (True, (1e6, 1e7), "halved")],
)
def test_each_correction_of_theorem_2_2_is_needed_and_together_they_suffice(
    cubic, gradient_norms, too_strong
):
    sides = theorems.decrease(60, 0, cubic, gradient_norms)
    assert (sides["change"] > sides[too_strong] + 1e-8).any()
    assert (sides["change"] <= sides["corrected"] + 1e-10).all()


def test_the_promised_rates_are_met_while_the_curvature_is_bounded():
    everywhere = theorems.global_rate(3, seed=0)
    assert (everywhere["exponent"] >= everywhere["alpha"]).all()
    within, without = (theorems.local_rate(3, 0, limit) for limit in (1 / 18, 4))
    assert (within["factor"] <= 1 - within["lambda_min"] / 4).all()
    assert without["factor"].max() > 1


def test_the_second_step_comes_with_the_derivatives_at_its_start():
    step = rules.second_step(methods.ConOpt(0.01), seed=0)
    bracket = step["f_x"] + step["f_xy"] @ step["f_y"] + step["f_xx"] @ step["f_x"]
    np.testing.assert_allclose(step["move"], -0.01 * bracket)


def test_finite_differences_are_close_but_not_autograd():
    assert 0 < rules.finite_difference_error(0.2, seed=0) < 1e-6
