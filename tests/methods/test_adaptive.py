"""`adaptive=` as a pair, and in a user's own method, against torch's optimizers."""

from dataclasses import dataclass
from functools import partial

import pytest
import torch

from common import games, methods, solve
from common.methods import Adam, RMSProp
from common.optim import GameOptimizer

ADAM = Adam((0.5, 0.9))


@dataclass(frozen=True)
class Mine(methods.Method):
    lr: float
    adaptive: object = None
    projects = True

    def step(self, game, z, state):
        return game.project(game.descend(z, self.lr, self.adapted(game, game.field(z), state)))


def players():
    x, y = torch.tensor([1.0, -2.0]).double(), torch.tensor([0.2, 0.3, 0.5]).double()
    return x.requires_grad_(), y.requires_grad_()


def worst_group(x, y):
    return y @ (x - torch.tensor([[0, 0], [1, 0], [0, 3]])).square().sum(1)


@pytest.mark.parametrize("make", [methods.GDA, Mine])
def test_adam_against_a_simplex_is_torchs_adam_against_projected_ascent(make):
    x, y = players()
    method = make(0.05, adaptive=(ADAM, None))
    optimizer = GameOptimizer(x, y, method, project_y=games.simplex)
    u, v = players()
    adam = torch.optim.Adam([u], 0.05, ADAM.betas)
    for _ in range(20):
        optimizer.step(lambda: worst_group(x, y))
        u.grad, ascent = torch.autograd.grad(worst_group(u, v), (u, v))
        adam.step()
        v.data = games.simplex(v.data + 0.05 * ascent)
    run = solve(games.ZeroSum(worst_group, project_y=games.simplex), method, *players(), 20, tol=0)
    torch.testing.assert_close([x, y, run.x, run.y], [u, v, u, v])


@pytest.mark.parametrize("make", [methods.GDA, Mine])
def test_the_scaled_player_is_still_refused_a_simplex(make):
    with pytest.raises(ValueError, match="scales one player only"):
        GameOptimizer(*players(), make(0.1, adaptive=(None, ADAM)), project_y=games.simplex)


@pytest.mark.parametrize(
    "make",
    [
        partial(methods.Extragradient, alternating=True),
        partial(methods.Optimistic, alternating=True),
        methods.GDAAM,
        methods.SGA,
        methods.CGD,
    ],
)
def test_a_pair_of_the_same_is_that_one(make):
    one, two = (
        solve(games.ZeroSum(worst_group), make(0.01, adaptive=each), *players(), 4, tol=0)
        for each in (ADAM, [ADAM, ADAM])
    )
    torch.testing.assert_close([one.x, one.y], [two.x, two.y])


def test_each_player_has_its_own_betas_and_state():
    x, y = players()
    optimizer = GameOptimizer(x, y, methods.GDA(0.05, adaptive=(ADAM, Adam())))
    optimizer.param_groups[1]["betas"] = (0.1, 0.8)
    u, v = players()
    adams = torch.optim.Adam([{"params": u}, {"params": v, "betas": (0.1, 0.8)}], 0.05, ADAM.betas)
    for _ in range(5):
        optimizer.step(lambda: worst_group(x, y))
        u.grad, ascent = torch.autograd.grad(worst_group(u, v), (u, v))
        v.grad = -ascent
        adams.step()
    torch.testing.assert_close([x, y], [u, v])
    for other in (None, ADAM, (ADAM, RMSProp())):
        with pytest.raises(ValueError, match=r"saved with adaptive\.type"):
            GameOptimizer(x, y, methods.GDA(0.05, adaptive=other)).load_state_dict(
                optimizer.state_dict()
            )


@pytest.mark.parametrize("bad", [Adam, (ADAM,), (ADAM, "adam"), True])
def test_a_bad_scaling_is_named(bad):
    with pytest.raises(TypeError, match=r"^adaptive must be"):
        methods.GDA(0.1, adaptive=bad)
    with pytest.raises(TypeError, match=r"^adaptive must be"):
        solve(games.Bilinear(1.0), Mine(0.1, bad), 1.0, 1.0)
