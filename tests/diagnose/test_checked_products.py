"""The modes are those of the field that training follows, whatever double backward says."""

import copy
import itertools

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.functional import max_pool1d, softplus
from torch.nn.utils import parametrizations

from common import diagnose, games, solve
from common.games.differences import SmoothField, Surroundings
from common.methods import CGD, GDA, LCGD, SGA, Adam, ConOpt
from common.optim import GameOptimizer
from common.optim.probe import probing


class Reversal(torch.autograd.Function):
    forward = staticmethod(lambda ctx, features: features.clone())
    backward = staticmethod(lambda ctx, gradient: -gradient)


class Opaque(torch.autograd.Function):
    forward = staticmethod(lambda ctx, features: features.clone())
    backward = staticmethod(torch.autograd.function.once_differentiable(lambda ctx, g: g))


KINKS = {
    "relu": nn.ReLU(inplace=True),
    "leaky": nn.LeakyReLU(0.2),
    "hardswish": lambda h: nn.functional.hardswish(4 * h),
    "selu": nn.SELU(),
    "abs": torch.abs,
    "clamp": lambda h: h.clamp(-0.3, 0.3),
    "max pool": lambda h: max_pool1d(h, 3, 1, 1),
}


class Adversaries:
    """In float32, with dropout, and with enough units for every difference to cross kinks."""

    def __init__(self, activation=torch.tanh):
        torch.manual_seed(0)
        self.G, self.first, self.last = nn.Linear(2, 2), nn.Linear(2, 32), nn.Linear(32, 1)
        self.activation = activation

    def mistakes(self, between=lambda fake: fake):
        points = torch.cat((torch.randn(512, 2) + 1, between(self.G(torch.randn(512, 2)))))
        hidden = nn.functional.dropout(self.activation(self.first(points)), 0.1)
        on_real, on_fake = self.last(hidden).chunk(2)
        return (softplus(-on_real) + softplus(on_fake)).mean()

    def diagnose(self, closure):
        torch.manual_seed(1)
        return diagnose(GameOptimizer(self.G, [self.first, self.last], GDA(0.1)), closure, k=2)


def remark(found):
    return found._modes.remark


def assert_alike(found, right):
    np.testing.assert_allclose(found.eigenvalues, right.eigenvalues, rtol=3e-3)


@pytest.mark.parametrize("name", KINKS)
def test_kinks_raise_no_alarm(name):
    nets = Adversaries(KINKS[name])
    assert remark(nets.diagnose(lambda: -nets.mistakes())) == ""


def test_nor_does_a_fused_lstm():
    nets, lstm = Adversaries(), nn.LSTM(2, 2)
    closure = lambda: -nets.mistakes(lambda fake: lstm(fake.view(4, -1, 2))[0].flatten(0, 1))  # noqa: E731
    assert remark(nets.diagnose(closure)) == ""


def test_nor_do_those_of_a_deep_network_with_small_weights():
    torch.manual_seed(0)
    block = [nn.Conv2d(4, 4, 3, padding=1), nn.BatchNorm2d(4), nn.LeakyReLU(0.2, inplace=True)]
    G, D = (nn.Sequential(*copy.deepcopy(block), *copy.deepcopy(block)) for _ in "xy")
    for weight in (*G.parameters(), *D.parameters()):
        nn.init.normal_(weight, float(weight.ndim == 1) / 2, 0.01)
    noise, critic = torch.randn(16, 4, 12, 12), nn.Sequential(nn.MaxPool2d(2), D)
    optimizer = GameOptimizer(G, D, GDA(0.1))
    with torch.no_grad(), probing(optimizer, lambda: critic(G(noise)).tanh().mean()) as probe:
        field = SmoothField(probe.oracle, probe.z, Surroundings(probe.z.device, search=False))
        direction = torch.randn_like(probe.z)
        with field.by_autograd() as (_, times):
            claimed = times(direction)
        assert field.compare(direction, torch.ones_like(direction), claimed).error < 3e-3


def test_a_reversal_layer_among_relus_gives_the_modes_of_the_zero_sum_game():
    nets = Adversaries(nn.ReLU())
    found = nets.diagnose(lambda: (nets.mistakes(Reversal.apply),) * 2)
    assert_alike(found, nets.diagnose(lambda: -nets.mistakes()))
    assert "a custom backward" in remark(found)


def test_a_detached_sample_still_moves_the_critics_gradient():
    nets = Adversaries()

    def closure():
        with torch.random.fork_rng():
            f = -nets.mistakes()
        return f, nets.mistakes(torch.Tensor.detach)

    assert_alike(nets.diagnose(closure), nets.diagnose(lambda: -nets.mistakes()))


def test_a_function_with_no_second_derivative_will_do():
    nets = Adversaries()
    found = nets.diagnose(lambda: -nets.mistakes(Opaque.apply))
    assert_alike(found, nets.diagnose(lambda: -nets.mistakes()))


def test_a_bias_before_batch_norm_does_not_drown_the_differences_under_adam():
    torch.manual_seed(0)
    G, D = nn.Sequential(nn.Linear(2, 4), nn.BatchNorm1d(4)), nn.Linear(4, 1)
    noise, optimizer = torch.randn(32, 2), GameOptimizer(G, D, GDA(0.01, adaptive=Adam()))

    def closure(between=lambda fake: fake):
        return 10 * softplus(D(between(G(noise)))).mean()

    optimizer.step(closure)
    found = diagnose(optimizer, lambda: closure(Opaque.apply), k=2)
    assert_alike(found, diagnose(optimizer, closure, k=2))


def test_weight_norm_gives_the_modes_of_its_formula():
    torch.manual_seed(0)
    layer, y = (
        parametrizations.weight_norm(nn.Linear(3, 1, bias=False)),
        nn.Parameter(torch.ones(3)),
    )
    length, direction = layer.parameters()
    optimizer = GameOptimizer(layer, y, GDA(0.1))
    right = diagnose(optimizer, lambda: (length * direction / direction.norm() @ y).tanh())
    found = diagnose(optimizer, lambda: layer(y).tanh())
    np.testing.assert_allclose(found.eigenvalues[:4], right.eigenvalues[:4], atol=2e-3)


def test_a_game_with_a_stopped_gradient():
    found = diagnose(games.ZeroSum(lambda x, y: x * x.detach() + x * y - y**2 / 2), 1.0, 1.0)
    np.testing.assert_allclose(found.eigenvalues, [1 + 1j, 1 - 1j], atol=1e-7)


@pytest.mark.parametrize(
    ("f", "x", "curvature"),
    [
        (lambda x: x * x.log(), 1e-9, 1e9),  # most widths leave the domain
        (lambda x: softplus(1e6 * x) / 1e6, 0.0, 2.5e5),  # most widths pass over the bend
        (lambda x: x**2 + 1e12 * x, 0.0, 2),  # most are lost in the gradient
        (lambda x: x**2 + (x.float() * 0.5).square(), 0.3, 2.5),
    ],
)
def test_poor_differences_do_not_overrule_autograd(f, x, curvature):
    found = diagnose(games.ZeroSum(lambda x, y: f(x) - y**2 / 2), x, 0.0)
    assert found.eigenvalues[0] == pytest.approx(curvature, rel=1e-6)


def test_16_bits_are_too_coarse_to_check_or_to_stand_in():
    nets = Adversaries(nn.ReLU())
    right = nets.diagnose(lambda: -nets.mistakes())
    with torch.autocast("cpu", torch.bfloat16):
        found = nets.diagnose(lambda: -nets.mistakes())
        with pytest.raises(ValueError, match="without autocast"):
            nets.diagnose(lambda: -nets.mistakes(Opaque.apply))
    assert abs(found.eigenvalues[0]) == pytest.approx(abs(right.eigenvalues[0]), rel=0.05)
    assert "too inexact here to check" in " ".join(str(found).split())


def test_a_closure_that_fetches_its_own_batch_is_not_checked():
    x, y = nn.Parameter(torch.ones(())), nn.Parameter(torch.ones(()))
    batches = itertools.cycle([1.0, 2.0, 3.0])
    with pytest.warns(RuntimeWarning, match="Fetch the batch outside"):
        found = diagnose(GameOptimizer(x, y, GDA(0.1)), lambda: next(batches) * x * y)
    assert abs(found.eigenvalues[0]).round(6) in (1, 2, 3)


class Identity(torch.autograd.Function):
    forward = staticmethod(lambda ctx, features: features.clone())
    backward = staticmethod(lambda ctx, gradient: gradient)


@pytest.mark.parametrize("make", [CGD, LCGD, SGA, ConOpt])
def test_a_second_order_method_refuses_a_reversal_layer(make):
    def loss(x, y):
        return Reversal.apply(x) * y

    x, y = nn.Parameter(torch.ones(())), nn.Parameter(torch.ones(()))
    with pytest.raises(ValueError, match="ReversalBackward"):
        GameOptimizer(x, y, make(0.1)).step(lambda: (loss(x, y),) * 2)
    assert (x.item(), y.item()) == (1, 1)
    with pytest.raises(ValueError, match="ReversalBackward"):
        solve(games.GeneralSum(loss, loss), make(0.1), 1.0, 1.0, max_steps=1)


def test_a_check_that_passes_leaves_no_trace_in_training():
    def trained(between):
        nets = Adversaries(nn.Sequential(nn.BatchNorm1d(32), nn.ReLU()))
        critic = nn.ModuleList([nets.first, nets.activation, nets.last])
        optimizer = GameOptimizer(nets.G, critic, CGD(0.1), max_grad_norm=1e-3)
        for _ in range(2):
            optimizer.step(lambda: -nets.mistakes(between))
        return nets.G.state_dict(), critic.state_dict(), optimizer.evaluations, torch.rand(1)

    torch.testing.assert_close(trained(Identity.apply), trained(torch.clone), rtol=0, atol=0)


def test_weight_norm_stops_only_the_method_that_needs_a_players_own_curvature():
    torch.manual_seed(0)
    layer, y = parametrizations.weight_norm(nn.Linear(3, 1)), nn.Parameter(torch.ones(3))
    GameOptimizer(layer, y, CGD(0.1)).step(lambda: layer(y).tanh())
    with pytest.raises(ValueError, match="WeightNorm"):
        GameOptimizer(layer, y, ConOpt(0.1)).step(lambda: layer(y).tanh())
