from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from common import games, methods, solve
from common.experiments.cgd.covariance import ColdCGD, estimate
from common.experiments.cgd.summaries import level, log_residual, roughness, settles
from common.games import Player
from common.games._covariance import Covariance, covariance_problem


@settings(max_examples=10)
@given(size=st.integers(1, 4), seed=st.integers(0, 1000))
def test_the_field_and_every_hessian_block_match_autograd(size, seed):
    game, W, V = covariance_problem(size, seed)
    reference = games.ZeroSum(lambda W, V: (W * (V @ V.T - game.U @ game.U.T)).sum())
    (ours, z, _), (theirs, _, _) = game._bind(W, V), reference._bind(W, V)
    found, expected = ours.linearize(z), theirs.linearize(z)
    torch.testing.assert_close(found.field, expected.field)
    for loss, rows, columns in product([Player.X, Player.Y], Player, Player):
        block = loss, rows, columns, ours.part(z.flip(0), columns)
        torch.testing.assert_close(found.hessian(*block), expected.hessian(*block))


def test_the_residual_ignores_a_skew_discriminator_and_a_rotated_generator():
    game = Covariance([[2.0, 0.0], [1.0, 1.0]])
    quarter_turn = torch.tensor([[0.0, 1.0], [-1.0, 0.0]], dtype=torch.float64)
    assert game.residual(quarter_turn, game.U @ quarter_turn) == 0
    assert game.residual(torch.eye(2).double(), 0 * game.U) == pytest.approx(2**0.5 + 28**0.5)


def test_sampled_covariances_have_the_mean_and_variance_of_a_batch():
    game, W, _ = covariance_problem(3, seed=0, batch_size=5)
    oracle, z, _ = game._bind(W, 0 * W)
    draws = -torch.stack([oracle.field(z, Player.X) for _ in range(3000)]).view(-1, 3, 3)
    variance = (game.sigma**2 + torch.outer(game.sigma.diag(), game.sigma.diag())) / 5
    assert ((draws.mean(0) - game.sigma).abs() < 4 * (variance / len(draws)).sqrt()).all()
    torch.testing.assert_close(draws.var(0), variance, rtol=0.15, atol=0)


@pytest.mark.parametrize("method", [methods.CGD(0.1), methods.Optimistic(0.01)])
def test_the_draws_do_not_depend_on_how_often_a_run_is_checked(method):
    game, W, V = covariance_problem(3, seed=0, batch_size=50)
    often, seldom = (solve(game, method, W, V, 7, check_every=every) for every in (1, 5))
    assert torch.equal(often.y, seldom.y)


def test_bad_games_and_starts_are_named():
    with pytest.raises(ValueError, match="U must be a square"):
        Covariance(np.ones((2, 3)))
    with pytest.raises(ValueError, match="batch_size must be at least 3"):
        Covariance(np.eye(3), batch_size=2)
    with pytest.raises(ValueError, match="y0 has shape"):
        solve(Covariance(np.eye(2)), methods.GDA(0.1), np.eye(2), np.ones(4))


def test_cgd_converges_at_a_step_size_where_sga_diverges():
    cgd, sga = (estimate(rule(0.4), 2, 2000, seed=1) for rule in (methods.CGD, methods.SGA))
    assert cgd["residual"][-1] < 1e-3 * cgd["residual"][0]
    assert sga["diverged"] and level(sga) == settles(sga, 1e300) == np.inf


def test_a_cold_start_costs_what_the_paper_counts():
    game, W, V = covariance_problem(3, seed=0)
    history = solve(game, ColdCGD(0.1), W, V, 30).history
    assert (history.evaluations == 4 * history.step + 2 * history.inner_iterations).all()


def test_a_lucky_dip_does_not_count_as_progress():
    spent = np.arange(21)
    steady = {"evaluations": spent, "residual": 10.0**-spent, "diverged": False}
    dipping = steady | {"residual": np.where(spent % 5, steady["residual"], 1e-30)}
    assert level(dipping) == pytest.approx(1e-18, abs=0, rel=1e-9)
    assert settles(dipping, 2e-8) == 8
    assert settles(steady, 1e-25) == np.inf
    assert roughness(steady) < 1e-9 < 1 < roughness(dipping)
    assert log_residual(steady, np.array([2.5])) == pytest.approx(-2.5)
