import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from benchmarks.problems import TASKS
from benchmarks.quadratic_programs import QUADRATIC_PROGRAMS
from common import classify, games, solve
from common.methods import Auto

SIMPLICES = {"project_x": games.simplex, "project_y": games.simplex}


@pytest.mark.parametrize("name", TASKS)
def test_each_kind_of_problem_reaches_another_solvers_optimum(name):
    game, x0, y0, error, _ = TASKS[name]()
    budget = 12_000 if name == "median regression" else 4000
    run = solve(game, Auto(), x0, y0, max_evaluations=budget, measure=error, target=1e-4)
    assert error(run.x, run.y) <= 1e-4


@pytest.mark.parametrize("name", ["power dispatch", "portfolio", "control"])
def test_a_quadratic_program_meets_its_optimality_conditions_quickly(name):
    game, x0, y0, error, _ = QUADRATIC_PROGRAMS[name]()
    run = solve(game, Auto(), x0, y0, tol=0, max_evaluations=4000, measure=error, target=1e-4)
    assert run.status == "converged"


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(1, 6), st.sampled_from([1e-12, 1, 1e12]), st.integers(0, 99))
def test_any_small_matrix_game_in_any_units(rows, columns, unit, seed):
    A = np.random.default_rng(seed).uniform(1, 2, (rows, columns))
    value = -1 / linprog(-np.ones(rows), A.T, np.ones(columns)).fun
    run = solve(games.Bilinear(unit * A, **SIMPLICES), Auto(), np.eye(rows)[0], np.eye(columns)[0])
    assert run.status == "converged"
    assert [(run.x.numpy() @ A).max(), (A @ run.y.numpy()).min()] == pytest.approx(
        [value] * 2, 1e-4
    )


def test_a_game_that_is_undefined_outside_its_set():
    def f(x, y):  # the nearest distribution to the uniform one that has a mean of at least 1.5
        return (x * x.log()).sum() + y @ torch.stack(
            (x.sum() - 1, 1 - x.sum(), 1.5 - x[1] - 2 * x[2])
        )

    game = games.ZeroSum(f, project_x=games.box(1e-9), project_y=games.non_negative)
    x = solve(game, Auto(), np.ones(3), np.zeros(3)).x.numpy()
    assert [x.sum(), x @ [0, 1, 2], x[0] * x[2]] == pytest.approx([1, 1.5, x[1] ** 2], abs=1e-6)


def test_an_infeasible_program_is_not_called_solved():
    game = games.Bilinear(
        [[1.0]], [1.0], [1.0], project_x=games.non_negative, project_y=games.non_negative
    )
    assert solve(game, Auto(), [0], [0], max_steps=100).status != "converged"


@pytest.mark.parametrize("start", [0.0, 50.0, -50.0])
def test_a_game_that_is_quadratic_only_in_pieces(start):
    def f(x, y):  # a hundred times as stiff above 1, with x[0] + x[1] >= 4
        return x @ x / 2 + 50 * (x[0] - 1).relu().square() + y * (4 - x.sum())

    game = games.ZeroSum(f, project_y=games.non_negative)
    run = solve(game, Auto(), [start, start], 0, max_evaluations=5000)
    assert run.status == "converged"
    assert run.x.tolist() == pytest.approx([104 / 102, 4 - 104 / 102], 1e-6)


@pytest.mark.parametrize("name", ["total variation", "matrix game", "worst group"])
def test_a_resumed_run_goes_on_as_an_unbroken_one(name, tmp_path):
    game, x0, y0, *_ = TASKS[name]()
    first, whole = (solve(game, Auto(), x0, y0, steps) for steps in (5, 9))
    torch.save(first.state, tmp_path / "state.pt")
    state = torch.load(tmp_path / "state.pt", weights_only=True)
    assert torch.equal(solve(game, Auto(), first.x, first.y, 4, state=state).x, whole.x)


@pytest.mark.parametrize(
    ("f", "y", "signed", "kind"),
    [
        (lambda x, y: x @ x + y * (x[0] - 1), -2, False, "local_minimax"),
        (lambda x, y: x[1] ** 2 - x[0] ** 2 + y * (x[0] - 1), 2, False, "local_minimax"),
        (lambda x, y: x[0] ** 2 - x[1] ** 2 + y * (x[0] - 1), -2, False, "neither"),
        (lambda x, y: x[0] ** 2 + y * (x[0] - 1), -2, False, "degenerate"),
        (lambda x, y: -x[0] + y * (x @ x - 1), 0.5, True, "local_minimax"),
        (lambda x, y: (x[0] - 1) ** 2 + x[1] ** 2 + y * (x[0] - 2), 0, True, "local_nash"),
        (lambda x, y: (x[0] - 1) ** 2 - x[1] ** 2 + y * (x[1] - 2), 0, True, "neither"),
        (lambda x, y: (x[0] - 1) ** 2 + x[1] ** 2 + y * (x[0] - 1), 0, True, "degenerate"),
        (lambda x, y: (x[0] - 1) ** 2 + x[1] ** 2 + y * x[1] + y**4, 0, False, "degenerate"),
    ],
)
def test_classify_tells_a_strict_constrained_minimum(f, y, signed, kind):
    game = games.ZeroSum(f, project_y=games.non_negative if signed else None)
    assert classify(game, [1, 0], y) == kind
