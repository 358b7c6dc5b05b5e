"""Ways in which a wrong point could be called solved."""

import math

import numpy as np
import pytest
import torch
from scipy.sparse.linalg import LinearOperator

from common import classify, games, methods, solve

SIMPLICES = {"project_x": games.simplex, "project_y": games.simplex}
ROCK_PAPER_SCISSORS = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0.0]])

# torch's own remark on float(x), which does not say that the gradient is wrong.
pytestmark = pytest.mark.filterwarnings("ignore:Converting a tensor with requires_grad")


@pytest.mark.parametrize("method", [methods.Auto(), methods.Extragradient(0.4)], ids=repr)
@pytest.mark.parametrize("limit", [1e16, 1e20])
def test_a_huge_limit_stands_for_none(method, limit):
    signs = {"project_x": games.non_negative, "project_y": games.non_negative}
    game = games.Bilinear([[-1, 1], [-1, 1]], [2, 5], [4, -limit], **signs)  # 4 <= a + b <= limit
    run = solve(game, method, [0, 0], [0, 0], 500)
    assert run.status == "converged"
    assert run.x.tolist() == pytest.approx([4, 0], abs=1e-6)
    assert classify(game, [0, 0], [0, 0]) == "not_stationary"


def test_a_constant_that_rounding_cannot_see_past_gets_a_warning():
    payoffs = torch.tensor(ROCK_PAPER_SCISSORS + 1e6, dtype=torch.float32)
    game, (rock, paper, _) = games.ZeroSum(lambda x, y: x @ payoffs @ y, **SIMPLICES), torch.eye(3)
    with pytest.warns(RuntimeWarning, match="Subtract the constant"):
        assert solve(game, methods.Auto(), rock, paper, 20).status == "max_steps"
    with pytest.warns(RuntimeWarning, match="Subtract the constant"):
        classify(game, rock, paper)


@pytest.mark.parametrize(
    ("unit", "dtype"),
    [
        (1e-20, "float32"),
        (1e3, "float32"),
        (1e20, "float32"),
        (1e-200, "float64"),
        (1e200, "float64"),
    ],
)
def test_classify_holds_in_any_units(unit, dtype):
    game = games.Bilinear(unit * ROCK_PAPER_SCISSORS, **SIMPLICES)
    (rock, paper, _), mixed = np.eye(3, dtype=dtype), np.full(3, 1 / 3, dtype)
    assert classify(game, rock, paper) == "not_stationary"
    assert classify(game, mixed, mixed) == "degenerate"
    game = games.ZeroSum(lambda x, y: unit * ((x - 1) ** 2 + (x - 1) * y - y**2))
    assert classify(game, rock[0], rock[1]) == "local_nash"
    assert classify(game, rock[1], rock[1]) == "not_stationary"


@pytest.mark.parametrize("outlier", [1e20, -1e20])
def test_one_huge_payoff_does_not_hide_the_others_from_classify(outlier):
    A = np.random.default_rng(0).uniform(-1, 1, (4, 5))
    A[0, 0] = outlier
    assert classify(games.Bilinear(A, **SIMPLICES), np.eye(4)[1], np.eye(5)[1]) == "not_stationary"


def doubled_in_place(v):
    v *= 2
    return v


def measure_in_place(x, y):
    return doubled_in_place(x).sum()


def loss_in_place(x, y):
    y.data.add_(2)
    return (x * x - 6 * x - y * y / 2).sum()


EDITORS = {
    "gradient": games.FromGradients(lambda x, y: (doubled_in_place(x) - 6, -(y + 2))),
    "loss": games.ZeroSum(loss_in_place),
    "operator": games.BilinearQuadratic(
        LinearOperator((1, 1), doubled_in_place, doubled_in_place, dtype=float), 1, 1, -2, -10
    ),
}


@pytest.mark.parametrize("name", EDITORS)
@pytest.mark.parametrize("method", [methods.Auto(), methods.GDA(0.25)], ids=repr)
def test_a_users_function_may_edit_its_arguments(name, method):
    run = solve(EDITORS[name], method, [1.0], [1.0], 200, measure=measure_in_place)
    assert run.status == "converged"
    assert (run.x.item(), run.y.item()) == pytest.approx((3, -2))


def with_term(term):
    return games.ZeroSum(lambda x, y: term(x) + x * y - y**2 + x**2)


@pytest.mark.parametrize("term", [math.exp, float, lambda x: torch.tensor([x, x]).sum()])
def test_a_term_that_leaves_autograd_is_refused(term):
    with pytest.raises(TypeError, match="FromGradients"):
        solve(with_term(term), methods.Auto(), 1, 1)
    with pytest.raises(TypeError, match="FromGradients"):
        classify(with_term(term), 0, 0)


@pytest.mark.parametrize("term", [torch.Tensor.item, lambda x: 0 * float(x) + x.detach()])
def test_one_that_may_be_meant_as_a_constant_gets_a_warning(term):
    with pytest.warns(RuntimeWarning, match="its gradient does not show"):
        solve(with_term(term), methods.GDA(0.1), 1, 1, 2)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_numbers_may_be_logged_or_compared_and_terms_detached():
    def term(x):
        return x.exp() if float(x) < 10 else x

    x = solve(with_term(term), methods.Auto(), 1, 1).x
    assert (x.exp() + 2.5 * x).item() == pytest.approx(0, abs=1e-7)
    x = solve(with_term(torch.detach), methods.Auto(), 1, 1).x
    assert x.item() == pytest.approx(0, abs=1e-7)


def test_a_term_that_only_matters_near_the_answer_is_noticed_there():
    with pytest.raises(TypeError, match="FromGradients"):
        solve(with_term(math.exp), methods.Auto(), -30, 100)


@pytest.mark.parametrize("shift", [0, 30, 100, 1000])
def test_a_constant_in_the_payoffs_does_not_change_the_kind_of_point(shift):
    payoffs, (first, second) = torch.tensor([[1, 2], [0, 3.0]]) + shift, torch.eye(2)
    game = games.ZeroSum(lambda x, y: x @ payoffs @ y, **SIMPLICES)
    assert classify(game, first, second) == "local_nash"
    assert classify(game, first, first) == "not_stationary"


@pytest.mark.parametrize("corner", [5.0, 7.0])
def test_a_tie_is_not_mistaken_for_rounding(corner):
    payoffs = torch.tensor([[5, 5], [5, corner]])
    game = games.ZeroSum(lambda x, y: x @ payoffs @ y, **SIMPLICES)
    run = solve(game, methods.Auto(), payoffs.new_tensor([1, 0]), [1, 0], 3)
    assert (run.status, run.steps) == ("converged", 0)
