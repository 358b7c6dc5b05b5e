"""Each rule against its definition, written out on a game whose gradients are known."""

import dataclasses

import numpy as np
import pytest
import torch

from common import games, methods, solve

LR, BETA, REACH = (0.1, 0.2), (-0.3, 0.15), (0.4, 0.25)
GAME = games.GeneralSum(lambda x, y: x * y + x**4 / 4, lambda x, y: y**2 - y * x.sin())


def gradient(player, z):
    x, y = z
    return y + x**3 if player == 0 else 2 * y - np.sin(x)


def gda(i, z, past):
    return z[i] - LR[i] * gradient(i, z)


def momentum(i, z, past):
    return gda(i, z, past) + BETA[i] * (z[i] - past[i])


def optimistic(i, z, past):
    return gda(i, z, past) + BETA[i] * gradient(i, past)


def extragradient(i, z, past):
    ahead = [z[j] - REACH[j] * gradient(j, z) for j in (0, 1)]
    return z[i] - LR[i] * gradient(i, ahead) + BETA[i] * (z[i] - past[i])


@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize(
    ("method", "rule", "costs"),
    [
        (methods.GDA(LR), gda, (2, 2)),
        (methods.Momentum(LR, BETA), momentum, (2, 2)),
        (methods.Optimistic(LR, BETA), optimistic, (2, 2)),
        (methods.Extragradient(LR, REACH, BETA), extragradient, (4, 6)),
    ],
)
def test_steps_and_costs(method, rule, costs, alternating):
    z, past = [0.7, -0.4], {}
    for _ in range(6):
        new = list(z)
        for i in (0, 1):
            seen = list(new if alternating else z)
            new[i], past[i] = rule(i, seen, past.get(i, seen)), seen
        z = new
    run = solve(GAME, dataclasses.replace(method, alternating=alternating), 0.7, -0.4, 6, tol=0)
    assert [run.x.item(), run.y.item()] == pytest.approx(z, abs=1e-14)
    assert run.evaluations == 6 * costs[alternating]


@pytest.mark.parametrize(
    ("default", "explicit"),
    [
        (methods.Optimistic(LR), methods.Optimistic(LR, (0.05, 0.1))),
        (methods.Extragradient(LR), methods.Extragradient(LR, LR)),
    ],
)
def test_defaults(default, explicit):
    first, second = (solve(GAME, method, 0.7, -0.4, 6) for method in (default, explicit))
    torch.testing.assert_close((first.x, first.y), (second.x, second.y), rtol=0, atol=1e-15)


@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize(
    ("adaptive", "peer"),
    [
        (methods.Adam(), torch.optim.Adam),
        (methods.Adam((0, 0.9)), lambda p, lr: torch.optim.Adam(p, lr, betas=(0.0, 0.9))),
        (methods.RMSProp(0.8), lambda p, lr: torch.optim.RMSprop(p, lr, alpha=0.8)),
    ],
)
def test_adaptive_gda_equals_torchs_optimizers(adaptive, peer, alternating):
    z = [torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (0.7, -0.4)]
    optimizers = [peer([v], lr) for v, lr in zip(z, LR, strict=True)]
    for _ in range(8):
        for turn in [[0], [1]] if alternating else [[0, 1]]:
            for i in turn:
                (z[i].grad,) = torch.autograd.grad((GAME.f, GAME.g)[i](*z), z[i])
            for i in turn:
                optimizers[i].step()
    run = solve(GAME, methods.GDA(LR, alternating, adaptive=adaptive), 0.7, -0.4, 8)
    torch.testing.assert_close([run.x, run.y], z, rtol=0, atol=1e-12)


@pytest.mark.parametrize("lr", [LR, 5.0, 1e3])
def test_proximal_point_solves_its_implicit_equation(lr):
    history = solve(GAME, methods.ProximalPoint(lr), 0.7, -0.4, 3, 0, keep_iterates=True).history
    path = np.array([history.x, history.y])
    for i, rate in enumerate(np.broadcast_to(lr, 2)):
        np.testing.assert_allclose(np.diff(path[i]), -rate * gradient(i, path[:, 1:]), atol=1e-9)


def test_proximal_point_warns_when_the_step_does_not_exist():
    game = games.ZeroSum(lambda x, y: x**3 / 3 + 5 * x - y**2)
    with pytest.warns(methods.InnerSolveWarning):
        solve(game, methods.ProximalPoint(1.0), 0.3, 0.0, 1)


@pytest.mark.parametrize("decay", [None, 0.6])
def test_averaging_leaves_the_method_alone(decay):
    method = methods.Optimistic(LR)
    path = solve(GAME, method, 0.7, -0.4, 9, keep_iterates=True).history.x[1:]
    expected = path.mean()
    if decay:
        expected = path[:2].mean()
        for x in path[2:]:
            expected = decay * expected + (1 - decay) * x
    run = solve(GAME, methods.Averaged(method, decay), 0.7, -0.4, 9)
    assert run.x.item() == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: methods.GDA(0), "lr"),
        (lambda: methods.CGD((0.1, -1)), "lr"),
        (lambda: methods.SGA(float("nan")), "lr"),
        (lambda: methods.GDAAM("0.1"), "lr"),
        (lambda: methods.ProximalPoint((1, 2, 3)), "lr"),
        (lambda: methods.GDA(0.1, "false"), "alternating"),
        (lambda: methods.GDA(0.1, adaptive="adam"), "adaptive"),
        (lambda: methods.Momentum(0.1, float("inf")), "beta"),
        (lambda: methods.GDAAM(0.1, 0), "table_size"),
        (lambda: methods.GDAAM(0.1, 2.5), "table_size"),
        (lambda: methods.GDAAM(0.1, ridge=-1), "ridge"),
        (lambda: methods.GDAAM(0.1, damping=0), "damping"),
        (lambda: methods.CGD(0.1, max_inner=0), "max_inner"),
        (lambda: methods.Adam((0.9, 1)), "betas"),
        (lambda: methods.RMSProp(1.5), "rho"),
        (lambda: methods.Averaged(methods.GDA), "method"),
    ],
)
def test_a_bad_argument_is_named(make, name):
    with pytest.raises((TypeError, ValueError), match=f"^{name} "):
        make()


def test_a_method_is_an_immutable_value():
    method = methods.GDAAM([0.1, 0.2])
    assert {method, methods.GDAAM((0.1, 0.2))} == {method}
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.lr = 1
