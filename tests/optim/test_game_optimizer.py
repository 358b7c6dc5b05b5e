import copy
import gc
import io
import math

import pytest
import torch
from torch import nn

from common import games, methods, solve
from common.optim import GameOptimizer

ADAM = methods.Adam((0.5, 0.9))
METHODS = [
    methods.GDA((0.01, 0.02), alternating=True, adaptive=ADAM),
    methods.Momentum(0.01, -0.2),
    methods.Extragradient(0.01, 0.02, adaptive=ADAM),
    methods.Extragradient(0.01, momentum=0.1, alternating=True),
    methods.Optimistic(0.02, 0.01, adaptive=methods.RMSProp()),
    methods.ProximalPoint(0.01, tol=1e-2),
    methods.GDAAM(0.1, 3),
    methods.GDAAM(0.01, 3, alternating=True, restart=False, ridge=1.0, adaptive=ADAM),
    methods.LCGD(0.01),
    methods.SGA(0.01),
    methods.ConOpt(0.01),
    methods.CGD(0.01, adaptive=methods.RMSProp()),
    methods.Averaged(methods.GDA(0.01)),
    methods.Lookahead(methods.GDA(0.01, adaptive=ADAM), period=3),
    methods.AlexGDA(0.01),
    methods.AnchoredExtragradient(0.01),
    methods.Auto(),
]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: type(m).__name__)


def f(x, y):
    return (x.sin() * y).sum() + (x**2).sum() / 4 - (y**4).sum() / 8


def g(x, y):
    return ((y - x.cos()) ** 2).sum()


def players(dtype=torch.float64):
    x = torch.linspace(-1, 2, 6, dtype=dtype, device="cpu").reshape(2, 3)
    return x.clone().requires_grad_(), (x**2 / 3).requires_grad_()


def through_a_file(state):
    file = io.BytesIO()
    torch.save(state, file)
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


def assert_same_state(first, second):
    first, second = dict(first), dict(second)
    assert first.pop("layout") == second.pop("layout")
    torch.testing.assert_close(first, second, rtol=0, atol=0)


@every_method
@pytest.mark.parametrize("zero_sum", [True, False])
def test_trajectories_equal_those_of_solve(method, zero_sum):
    x, y = players()
    run = solve(games.ZeroSum(f) if zero_sum else games.GeneralSum(f, g), method, x, y, 6, tol=0)
    optimizer = GameOptimizer([x], [y], method)
    for _ in range(6):
        optimizer.step(lambda: f(x, y) if zero_sum else (f(x, y), g(x, y)))
    rounding = 1e-14 if method is METHODS[0] else 0  # it takes torch's fused kernel
    torch.testing.assert_close((x, y), (run.x, run.y), rtol=0, atol=rounding)
    assert optimizer.evaluations == run.evaluations
    assert optimizer.inner_iterations == run.history.inner_iterations[-1]


@every_method
def test_a_run_resumed_at_every_step_is_identical(method):
    def train(interrupted):
        x, y = players(torch.float32)
        optimizer = GameOptimizer([x], [y], method)
        for _ in range(9):
            if interrupted:
                saved = through_a_file(optimizer.state_dict())
                optimizer = GameOptimizer([x], [y], method)
                optimizer.load_state_dict(saved)
            optimizer.step(lambda: f(x, y))
        return x, y, optimizer.evaluations

    torch.testing.assert_close(train(True), train(False), rtol=0, atol=0)


@every_method
@pytest.mark.parametrize("fault", ["loss", "gradient", "interrupt"])
def test_a_failed_step_changes_nothing(method, fault):
    x, y = players()
    optimizer = GameOptimizer([x], [y], method)
    for _ in range(2):
        optimizer.step(lambda: f(x, y))
    before, calls = (x.clone(), y.clone(), optimizer.state_dict()), []
    copy.deepcopy(optimizer)  # copies must work too
    optimizer.step(lambda: calls.append(1) or f(x, y))
    x.data.copy_(before[0]), y.data.copy_(before[1]), optimizer.load_state_dict(before[2])

    def closure():  # fails from its last call on, when the parameters may have moved
        del calls[-1:]
        if calls:
            return f(x, y)
        if fault == "interrupt":
            raise KeyboardInterrupt
        return f(x, y) + (math.inf if fault == "loss" else (0 * (x + y)).sqrt().sum())

    with pytest.raises(KeyboardInterrupt if fault == "interrupt" else FloatingPointError):
        optimizer.step(closure)
    torch.testing.assert_close((x, y), before[:2], rtol=0, atol=0)
    assert_same_state(optimizer.state_dict(), before[2])


@every_method
def test_nothing_uses_the_default_device_or_float_type(method):
    def train():
        x, y = players()
        optimizer = GameOptimizer([x], [y], method)
        for _ in range(5):
            optimizer.step(lambda: f(x, y))
            optimizer.load_state_dict(optimizer.state_dict())
        return x, solve(games.GeneralSum(f, g), method, x, y, 2).x

    expected = train()
    torch.set_default_dtype(torch.bfloat16)
    try:
        with torch.device("meta"):
            found = train()
    finally:
        torch.set_default_dtype(torch.float32)
    torch.testing.assert_close(found, expected, rtol=0, atol=0)


@pytest.mark.parametrize("method", [m for m in METHODS if m != methods.Auto()], ids=str)
def test_awkward_parameters(method):
    torch.manual_seed(0)
    convolution, head = nn.Conv2d(3, 2, 2), nn.Linear(8, 1)
    convolution.to(memory_format=torch.channels_last).bias.requires_grad_(False)
    embedding = nn.Embedding(4, 2)
    scalar, unused = (nn.Parameter(torch.tensor(1.0)) for _ in range(2))
    still = [convolution.bias, unused]
    moving = [convolution.weight, head.weight, embedding.weight, scalar]
    before = {p: p.clone() for p in still + moving}
    optimizer = GameOptimizer(
        [convolution, head.parameters()], iter([scalar, unused, embedding]), method
    )
    images = torch.randn(2, 3, 3, 3)
    for _ in range(4):  # the players do not interact
        optimizer.step(
            lambda: (
                head(convolution(images).flatten(1)).square().mean()
                - scalar**2
                - embedding(torch.tensor([1])).square().sum()
            )
        )
    assert all(torch.equal(p, before[p]) for p in still)
    assert not any(torch.equal(p, before[p]) for p in moving)
    assert convolution.weight.is_contiguous(memory_format=torch.channels_last)
    assert all(p.grad is None for p in before)


@pytest.mark.parametrize(
    "method", [METHODS[i] for i in (0, 2, 7, 9, 10)] + [methods.CGD(0.01, 0.1)], ids=str
)
@pytest.mark.parametrize("autocast", [False, True])
def test_a_gan_with_everything_in_it(method, autocast):
    torch.manual_seed(0)
    G = nn.Sequential(nn.Linear(3, 8), nn.BatchNorm1d(8), nn.ReLU(), nn.Linear(8, 2))
    D = nn.Sequential(
        nn.utils.parametrizations.spectral_norm(nn.Linear(2, 8)),
        nn.Dropout(0.2),
        nn.Tanh(),
        nn.utils.spectral_norm(nn.Linear(8, 1)),
    )

    def closure():
        fake, real = G(torch.randn(32, 3)), (torch.randn(32, 2) + 4).requires_grad_()
        score = D(real)
        assert score.dtype == (torch.bfloat16 if autocast else torch.float32)
        (slope,) = torch.autograd.grad(score.sum(), real, create_graph=True)
        gap = score.mean() - D(fake).mean()
        return gap, slope.square().mean() - gap

    optimizer, before = GameOptimizer(G, D, method), G[3].bias.clone()
    for _ in range(5):
        with torch.autocast("cpu", torch.bfloat16, enabled=autocast):
            losses = optimizer.step(closure)
    assert all(loss.isfinite() and not loss.requires_grad for loss in losses)
    assert not torch.equal(G[3].bias, before)


def test_autocast_around_the_step_equals_autocast_in_the_closure():
    def train(outside):
        x, y = players(torch.float32)
        optimizer = GameOptimizer([x], [y], methods.Extragradient(0.3))

        def closure():
            with torch.autocast("cpu", torch.bfloat16):
                return nn.functional.linear(x, y).sum()

        with torch.autocast("cpu", torch.bfloat16, enabled=outside):
            for _ in range(3):  # autocast's cache of weights would go stale here
                optimizer.step(closure)
        return x

    assert torch.equal(train(True), train(False))


def test_a_scheduler_scales_every_step_size():
    x, y = players()
    expected = solve(games.ZeroSum(f), methods.Optimistic((0.1, 0.05), (0.04, 0.02)), x, y, 1)
    optimizer = GameOptimizer([x], [y], methods.Optimistic(0.2, 0.08))
    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, [lambda t: t / 2, lambda t: t / 4])
    for _ in range(2):  # the first, at a rate of zero, stays put
        optimizer.step(lambda: f(x, y))
        scheduler.step()
    torch.testing.assert_close((x, y), (expected.x, expected.y))
    fresh = GameOptimizer([x], [y], methods.Optimistic(0.2, 0.08))
    fresh.load_state_dict(through_a_file(optimizer.state_dict()))
    assert [group["lr"] for group in fresh.param_groups] == [0.2, 0.1]


def test_a_closure_may_skip_the_loss_that_is_not_wanted():
    x, y = players()
    method = methods.GDA(0.1, alternating=True)
    run, first_loss = solve(games.GeneralSum(f, g), method, x, y, 1), f(x, y)
    optimizer = GameOptimizer(x, y, method)
    losses = optimizer.step(lambda: (f(x, y), None) if optimizer.movers == "x" else (None, g(x, y)))
    torch.testing.assert_close((x, y, losses[0]), (run.x, run.y, first_loss))
    torch.testing.assert_close(losses[1], g(x, players()[1]))


def test_memory_is_flat_over_ten_thousand_steps():
    method = methods.CGD(0.01, tol=0.1)  # it keeps graphs alive, so it is the likeliest to leak
    x, y = (torch.ones(2, requires_grad=True) for _ in range(2))
    optimizer, counts = GameOptimizer([x], [y], method), []
    for steps in (10, 10_000):
        for _ in range(steps):
            optimizer.step(lambda: x @ y)
        gc.collect()
        counts.append(len(gc.get_objects()))  # every tensor is among them
    assert counts[1] - counts[0] < 100


def test_refusals():
    x, y = players()
    method = methods.GDA(0.1)
    for first, second, message in [
        ([x], [x, y], "in both min_params and max_params"),
        ([x], iter([]), "^max_params has no parameters"),
        ([x.detach()], [y], "^min_params has no parameter with requires_grad"),
        ([x * 2], [y], "^min_params holds a tensor computed"),
        ({x}, [y], "^min_params must hold tensors"),
        ([x], [players(torch.float32)[1]], "share a float type"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            GameOptimizer(first, second, method)
    optimizer = GameOptimizer([x], [y], method)
    with pytest.raises(TypeError, match="needs a closure"):
        optimizer.step()
    with pytest.raises(ValueError, match="closure must return a scalar"):
        optimizer.step(lambda: x * y)
    with pytest.raises(RuntimeError, match="not call backward"):
        optimizer.step(lambda: (loss := f(x, y), loss.backward())[0])
    with pytest.raises(ValueError, match="one parameter group for each"):
        optimizer.add_param_group({"params": players()[0]})
    with pytest.raises(
        MemoryError, match=r"table_size=10000000 .* needs 800,001,920,000,000 bytes"
    ):
        GameOptimizer([x], [y], methods.GDAAM(0.1, 10**7, ridge=1))


def test_the_wrong_state_is_refused():
    x, y = players()
    optimizer = GameOptimizer([x], [y], methods.GDAAM(0.1, 3))
    for state, message in [
        (GameOptimizer([x], [y], methods.GDAAM(0.1, 4)).state_dict(), "table_size = 4, not 3"),
        (GameOptimizer([x], [y], methods.GDA(0.1)).state_dict(), "type = GDA, not GDAAM"),
        (torch.optim.SGD([x], 0.1).state_dict(), "no format version"),
        (optimizer.state_dict() | {"format": 99}, "has format 99"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimizer.load_state_dict(state)


def freezing_the_idle(optimizer, x, y):
    def closure():
        x.requires_grad_(optimizer.movers != "y")
        y.requires_grad_(optimizer.movers != "x")
        return f(x, y)

    return closure


TURN_TAKING = [
    methods.AlexGDA(0.1),
    methods.Extragradient(0.1, alternating=True),
    methods.GDAAM(0.1, 3, alternating=True),
    methods.Averaged(methods.Lookahead(methods.GDA(0.1, alternating=True), period=2)),
]


@pytest.mark.parametrize("method", TURN_TAKING, ids=lambda m: type(m).__name__)
def test_freezing_the_idle_player_changes_no_step(method):
    x, y = players()
    expected = solve(games.ZeroSum(f), method, x, y, max_steps=7, tol=0)
    optimizer = GameOptimizer(x, y, method)
    for _ in range(7):
        optimizer.step(freezing_the_idle(optimizer, x, y))
    torch.testing.assert_close((x, y), (expected.x, expected.y))


def test_a_failed_step_restores_a_player_that_the_closure_froze():
    x, y = players()
    optimizer = GameOptimizer(x, y, methods.GDA(0.3, alternating=True))
    closure = freezing_the_idle(optimizer, x, y)
    with pytest.raises(FloatingPointError):
        optimizer.step(lambda: closure() * (math.nan if optimizer.movers == "y" else 1))
    assert all(map(torch.equal, (x, y), players()))


@every_method
def test_a_parameter_stays_put_for_as_long_as_it_is_frozen(method):
    (x, y), (first, second) = players(), players()
    optimizer = GameOptimizer([x, first], [y, second], method)
    for frozen in (False, True, False):
        before = [p.requires_grad_(not frozen).detach().clone() for p in (first, second)]
        for _ in range(2):
            optimizer.step(lambda: f(x, y) + f(first, second))
        assert list(map(torch.equal, (first, second), before)) == [frozen, frozen]


@pytest.mark.parametrize("method", [methods.Auto(), methods.ProximalPoint(1000.0)], ids=str)
def test_a_trial_step_out_of_the_domain_is_shortened(method):
    x, y = (torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (100.0, 1.0))
    optimizer = GameOptimizer(x, y, method)
    for _ in range(20):
        optimizer.step(lambda: x - 2 * x.sqrt() - y**2)
    assert (x.item(), y.item()) == pytest.approx((1, 0), abs=1e-6)
