"""Loops that cannot work say so at the first step, and correct ones say nothing."""

import warnings

import pytest
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint

from common import games, methods
from common.linalg.krylov import conjugate_gradient
from common.methods import _cgd
from common.optim import GameOptimizer

GDA = methods.GDA(0.1)


@pytest.mark.parametrize("method", [GDA, methods.AlexGDA(0.1), methods.CGD(0.1)], ids=str)
def test_detached_fakes(gan, method):
    with pytest.warns(UserWarning, match="minimiser's loss does not depend on it"):
        GameOptimizer(gan.G, gan.D, method).step(lambda: gan(fake=gan.G(gan.noise).detach()))


def test_fakes_detached_from_one_loss_matter_only_to_second_derivatives(gan):
    def closure():
        return gan(), -gan(fake=gan.G(gan.noise).detach())

    with warnings.catch_warnings(action="error"):
        GameOptimizer(gan.G, gan.D, GDA).step(closure)
    with pytest.warns(UserWarning, match="second-order terms are zero"):
        GameOptimizer(gan.G, gan.D, methods.CGD(0.1)).step(closure)


@pytest.mark.parametrize("habit", ["backward", "norm", "value"])
def test_work_on_grad(gan, habit):
    clip = {"norm": nn.utils.clip_grad_norm_, "value": nn.utils.clip_grad_value_}.get(habit)
    if not clip:
        gan().backward()
    with pytest.warns(UserWarning, match=r"ignores \.grad"):
        GameOptimizer(gan.G, gan.D, GDA).step(
            lambda: (clip and clip(gan.D.parameters(), 1), gan())[1]
        )


@pytest.mark.parametrize("set_to_none", [False, True])
def test_zero_grad_is_harmless(gan, set_to_none):
    optimizer = GameOptimizer(gan.G, gan.D, GDA)
    gan(fake=gan.real).backward()
    gan.zero_grad(set_to_none)
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            optimizer.step(lambda: (optimizer.zero_grad(set_to_none), 4 * gan())[1])


def test_a_reentrant_checkpoint(gan, twin):
    def closure(reentrant):
        hidden = gan.G[0](gan.noise)
        return gan(fake=checkpoint(gan.G[1:], hidden, use_reentrant=reentrant))

    optimizer = GameOptimizer(gan.G, gan.D, GDA)
    with pytest.raises(ValueError, match="use_reentrant=False"):
        optimizer.step(lambda: closure(True))
    optimizer.step(lambda: closure(False))
    GameOptimizer(twin.G, twin.D, GDA).step(twin)
    torch.testing.assert_close(gan.flat, twin.flat)


def test_a_function_without_a_second_derivative(gan):
    class Double(torch.autograd.Function):
        forward = staticmethod(lambda ctx, v: 2 * v)
        backward = staticmethod(torch.autograd.function.once_differentiable(lambda ctx, g: 2 * g))

    def closure():
        return gan(fake=Double.apply(gan.G(gan.noise)))

    GameOptimizer(gan.G, gan.D, GDA).step(closure)
    with pytest.raises(ValueError, match="Double is once_differentiable"):
        GameOptimizer(gan.G, gan.D, methods.CGD(0.1)).step(closure)


def test_a_grad_scaler(gan):
    scaler, optimizer = torch.amp.GradScaler("cpu"), GameOptimizer(gan.G, gan.D, GDA)
    with pytest.raises(ValueError, match="GradScaler"):
        optimizer.step(lambda: scaler.scale(gan()))
    with pytest.raises(ValueError, match="GradScaler"):
        scaler.step(optimizer, gan)


def test_schedulers_that_cannot_work(gan):
    with pytest.raises(ValueError, match="no lr for a scheduler"):
        torch.optim.lr_scheduler.StepLR(GameOptimizer(gan.G, gan.D, methods.Auto()), 1)
    optimizer = GameOptimizer(gan.G, gan.D, GDA)
    torch.optim.lr_scheduler.CyclicLR(optimizer, 0.01, 0.1)
    with pytest.raises(ValueError, match="cycle_momentum=False"):
        optimizer.step(gan)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (methods.CGD(0.1), {"project_x": games.non_negative}, "cannot honour project_x"),
        (methods.GDA(0.1, adaptive=methods.Adam()), {"project_y": games.simplex}, "games.box"),
        (methods.Auto(), {"weight_decay": 0.1}, "needs a step size"),
        (methods.Auto(), {"max_grad_norm": 1}, "true gradient"),
        (GDA, {"max_grad_norm": (1, -1)}, "max_grad_norm must be positive"),
        (GDA, {"process_group": "world"}, "init_process_group"),
    ],
)
def test_options_that_cannot_work(gan, method, options, message):
    with pytest.raises(ValueError, match=message):
        GameOptimizer(gan.G, gan.D, method, **options)


def test_movers_that_cannot_work(gan):
    with pytest.raises(ValueError, match="CGD moves both players"):
        GameOptimizer(gan.G, gan.D, methods.CGD(0.1)).step(gan, movers="x")
    with pytest.raises(ValueError, match="movers must be"):
        GameOptimizer(gan.G, gan.D, GDA).step(gan, movers="D")


def test_cgd_reports_a_long_solve_while_it_runs(gan, monkeypatch):
    monkeypatch.setattr(_cgd, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(_cgd, "_SLOW_ITERATIONS", 2)
    optimizer = GameOptimizer(gan.G, gan.D, methods.CGD(1.0))
    with warnings.catch_warnings(action="error"), pytest.raises(Warning, match="run for seconds"):
        optimizer.step(gan)


def test_a_residual_beyond_the_float_type_is_not_believed():
    half = torch.randn(30, 30, generator=torch.Generator().manual_seed(0))
    matrix, rhs = torch.eye(30) + half @ half.T, torch.ones(30)
    found = conjugate_gradient(matrix.mv, rhs, tol=1e-12, max_iterations=500)
    assert found.relative_residual == pytest.approx((matrix @ found.x - rhs).norm() / rhs.norm())
    x, y = (torch.ones(30, requires_grad=True) for _ in range(2))
    with pytest.warns(methods.InnerSolveWarning, match="float32 cannot reach"):
        GameOptimizer(x, y, methods.CGD(1.0, tol=1e-12)).step(lambda: x @ half @ y)
