import numpy as np
import pytest
import torch
from newcomers import Reflected
from torch import nn

from common import games, methods, solve
from common.datasets.points import GaussianMixture
from common.experiments.cgd import bimodal, summaries
from common.experiments.cgd.authors import AuthorsCGD, AuthorsRMSProp, with_rmsprop
from common.experiments.cgd.summaries import gan_summary
from common.models.mlp import mlp

GAN = bimodal.Gan(hidden=[8, 8], latent_size=4, batch_size=16)
CGD = methods.CGD(0.1, adaptive=methods.RMSProp(initial=1))


def test_an_mlp_takes_its_initialisation():
    first, _, last = mlp([3, 5, 2], initialise=nn.init.orthogonal_)
    torch.testing.assert_close(first.weight.T @ first.weight, torch.eye(3))
    assert last.out_features == 2 and not last.bias.any()
    assert len(list(mlp([3, 5, 2], bias=False).parameters())) == 2


@pytest.mark.parametrize("widths", [[3], [3, 0, 1]])
def test_an_mlp_refuses_impossible_widths(widths):
    with pytest.raises(ValueError, match="widths"):
        mlp(widths)


def test_a_mixture_puts_the_right_mass_within_one_deviation():
    mixture = GaussianMixture([(0, 0), (3, 1)], 0.2)
    points = mixture.sample(20_000, torch.Generator().manual_seed(0))
    assert mixture.shares(points, 1).tolist() == pytest.approx(
        [(1 - np.exp(-0.5)) / 2] * 2, abs=0.01
    )


def test_a_run_ends_with_its_steps_or_its_evaluations_and_every_method_starts_alike():
    cgd, gda = (bimodal.train(GAN, method, 20, 60, seed=0) for method in (CGD, methods.GDA(0.1)))
    assert gda["snapshots"]["step"][[0, -1]].tolist() == [1, 20]
    assert cgd["steps"]["evaluations"][-2] < 60 <= cgd["steps"]["evaluations"][-1]
    for name in "points", "logits":
        np.testing.assert_array_equal(cgd["snapshots"][name][0], gda["snapshots"][name][0])


def test_an_arrow_is_the_move_that_the_step_makes():
    shots = bimodal.train(GAN, methods.GDA(2.0), 2, 100, seed=0)["snapshots"]
    move = np.diff(shots["points"].astype(float), axis=0)[0]
    np.testing.assert_allclose(shots["arrows"][0], 100 * move / abs(move).max(), atol=2)


def test_filming_changes_no_step():
    filmed, plain = (bimodal.train(GAN, CGD, 9, 999, 0, filmed=on) for on in (True, False))
    assert filmed["snapshots"]["step"].tolist() == [1, 3, 5, 7, 9] and "snapshots" not in plain
    np.testing.assert_equal(filmed["steps"], plain["steps"])


def test_the_authors_rmsprop_lets_a_method_remember_points():
    path, square = [np.array([1.0, 2.0])] * 2, np.ones(2)
    for _ in range(3):
        path.append(path[-1] - 0.1 * (2 * path[-1] - path[-2])[::-1] * [1, -1] / square**0.5)
        square = 0.9 * square + 0.1 * path[-1][::-1] ** 2
    run = solve(games.Bilinear(1.0), with_rmsprop(methods.Averaged(Reflected())), 1, 2, 3)
    np.testing.assert_allclose([run.x, run.y], np.mean(path[2:], axis=0))


def test_a_capped_solve_and_a_blow_up_are_recorded():
    capped = bimodal.train(GAN, methods.CGD(5.0, max_inner=1), 4, 100, seed=0)
    assert capped["steps"]["inexact"].any() and not capped["blew_up"]
    assert gan_summary(bimodal.train(GAN, methods.GDA(1e8), 50, 100, 0))["outcome"] == "far away"


def test_the_authors_cgd_takes_the_librarys_steps_at_their_count():
    game = games.ZeroSum(lambda x, y: x.sin() @ y.cumsum(0) + x @ x / 4)
    theirs, ours = (
        solve(game, m(0.5, 1e-13), [1, 2, 3], [0, 1, 0], 4) for m in (AuthorsCGD, methods.CGD)
    )
    torch.testing.assert_close((theirs.x, theirs.y), (ours.x, ours.y))
    assert theirs.evaluations == 4 * 4 + 2 * theirs.history.inner_iterations[-1]


def test_the_authors_rmsprop_follows_the_plain_gradient_a_step_behind():
    z, square = np.array([1.0, 2.0]), np.ones(2)
    for _ in range(3):  # SGA on xy
        z = z - 0.1 * (z[::-1] * [1, -1] + z) / square**0.5
        square = 0.9 * square + 0.1 * z[::-1] ** 2
    run = solve(games.Bilinear(1.0), AuthorsRMSProp(methods.SGA(0.1)), 1, 2, 3)
    np.testing.assert_allclose([run.x, run.y], z)


@pytest.mark.parametrize(
    ("shares", "radius", "outcome", "balance", "swaps"),
    [
        ([[0.5, 0.5], [0.5, 0.5]], 1, "both modes", 1, 0),
        ([[1, 0], [0, 1]], 1, "unsettled", 0, 19),
        ([[1, 0], [1, 0]], 1, "unsettled", 0, 0),
        ([[0, 0], [0, 0]], 0, "collapsed", 0, 0),
        ([[0, 0], [0, 0]], np.nan, "far away", 0, 0),
    ],
)
def test_cycling_is_not_taken_for_balance(shares, radius, outcome, balance, swaps):
    steps = {
        "evaluations": np.arange(1, 21),
        "shares": np.tile(shares, (10, 1)),
        "radius": np.full(20, radius),
        "inexact": np.zeros(20),
    }
    found = gan_summary({"steps": steps, "blew_up": False})
    assert (found["outcome"], found["balance"], found["swaps"]) == (outcome, balance, swaps)


def test_a_longer_run_is_also_judged_where_the_authors_stop():
    steps = {
        "evaluations": np.arange(1, 21) * 500,
        "shares": np.full((20, 2), 0.5),
        "radius": np.ones(20),
        "inexact": np.zeros(20),
    }
    runs = {("CGD", 0.1, seed): {"steps": steps, "blew_up": seed == 1} for seed in range(3)}
    runs["CGD", 0.1, 2] = {"steps": {k: v[:4] for k, v in steps.items()}, "blew_up": True}
    row = summaries.gan_outcomes(
        summaries.gan_scores(runs), summaries.at_authors_length(runs, 10_000)
    ).iloc[0]
    assert row["after 5,000 evaluations"] == "both modes (2), far away (1)"
    assert row["outcome"] == "far away (2), both modes (1)"


def test_the_start_of_a_run_is_the_run_with_a_smaller_budget():
    short, long = (bimodal.train(GAN, CGD, 100, budget, seed=0) for budget in (60, 200))
    np.testing.assert_equal(summaries.within(long, 60)["steps"], short["steps"])
