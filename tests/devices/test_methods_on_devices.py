"""Every method gives on a GPU what it gives on the CPU, and waits for the GPU as documented."""

import copy

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from common import diagnose, games, methods, solve
from common.optim import AndersonMixer, GameOptimizer

ADAM = methods.Adam((0.5, 0.9))
METHODS = [
    methods.GDA((0.01, 0.02), alternating=True, adaptive=ADAM),
    methods.Momentum(0.1, -0.2),
    methods.Extragradient(0.01, momentum=0.1, adaptive=ADAM),
    methods.Optimistic(0.02, adaptive=methods.RMSProp()),
    methods.ProximalPoint(0.1, tol=1e-4),
    methods.GDAAM(0.5, 2, carry=1),
    methods.GDAAM(0.1, 2, alternating=True, restart=False, ridge=1e-4, adaptive=ADAM),
    methods.LCGD(0.1),
    methods.SGA(0.1),
    methods.ConOpt(0.1),
    methods.CGD(0.1, tol=1e-4, adaptive=methods.RMSProp(initial=1)),
    methods.Averaged(methods.GDA(0.1)),
    methods.Lookahead(methods.GDA(0.1), period=2),
    methods.AlexGDA(0.1),
    methods.AnchoredExtragradient(0.1),
    methods.Auto(),
]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: type(m).__name__)
CLOSE = {"rtol": 1e-3, "atol": 1e-4, "check_device": False}
A = torch.tensor([[1.0, -0.5, 0.2], [0.3, 0.8, -1.0], [-0.7, 0.1, 0.6]])


def f(x, y):
    return (x * y).sum() + (x**2).sum() / 4 - y.cosh().sum() / 2


class Players(nn.Module):
    def __init__(self):
        super().__init__()
        self.x, self.y = nn.Parameter(A[0].clone()), nn.Parameter(A[1].clone())

    def forward(self):
        return f(self.x, self.y)


def test_no_method_is_left_out():
    exported = [getattr(methods, name) for name in methods.__all__]
    rules = {each for each in exported if issubclass(each, methods.Method)} - {methods.Method}
    assert rules == set(map(type, METHODS))


@every_method
def test_solve(device, method):
    found, expected = (
        solve(games.ZeroSum(f), method, *A[:2].to(where), 4, tol=0) for where in (device, "cpu")
    )
    assert found.x.device.type == device
    assert_close((found.x, found.y), (expected.x, expected.y), **CLOSE)


@pytest.mark.parametrize(
    "make",
    [
        lambda A: games.Bilinear(A, A[0], A[1]),
        lambda A: games.BilinearQuadratic(A, A @ A.T, A.T @ A),
        lambda A: games.GeneralSum(f, lambda x, y: (y - A @ x).square().sum()),
        lambda A: games.FromGradients(lambda x, y: (x + A @ y, x @ A - y)),
        lambda A: games.Bilinear(A, project_x=games.simplex, project_y=games.simplex),
        lambda A: games.ZeroSum(f, project_x=games.box(0.1, A[0].abs()), project_y=games.ball(0.5)),
    ],
    ids=["Bilinear", "BilinearQuadratic", "GeneralSum", "FromGradients", "simplex", "box and ball"],
)
def test_each_kind_of_game_is_solved(device, make):
    found, expected = (
        solve(make(A.to(where)), methods.Auto(), *A[:2].to(where), tol=1e-4)
        for where in (device, "cpu")
    )
    assert found.status == "converged" and found.x.device.type == device
    assert_close(
        (found.x, found.y), (expected.x, expected.y), rtol=0, atol=5e-3, check_device=False
    )


def test_diagnose(device):
    def diagnosed(where):
        model = Players().to(where)
        optimizer = GameOptimizer(model.x, model.y, METHODS[0], weight_decay=0.1)
        optimizer.step(model)
        found = diagnose(optimizer, model, k=1)
        return abs(found.eigenvalues[0]), found.growth(METHODS[0])

    assert diagnosed(device) == pytest.approx(diagnosed("cpu"), rel=1e-3)


def test_data_from_the_host_join_a_game_on_the_device(device):
    there, method = A.to(device), methods.Extragradient(0.3)
    expected = solve(games.Bilinear(A, A[2]), method, A[0], A[1], 5).x
    for matrix, start in [(there, A[:2].tolist()), (A.double().numpy(), there[:2])]:
        found = solve(games.Bilinear(matrix, A[2].tolist()), method, *start, 5).x
        assert found.device.type == device
        assert_close(found, expected, **CLOSE, check_dtype=False)


def test_compiled_steps_are_for_the_cpu_alone(waits):
    there = A.double().to("cuda")
    run = solve(games.Bilinear(there), methods.GDA(0.1), *there[:2], 100, 0, check_every=100)
    rotation = torch.eye(6) + torch.block_diag(-A, A.T).roll(3, 1) / 10
    assert_close(run.x.float(), (rotation.matrix_power(100) @ A[:2].flatten())[:3], **CLOSE)


@every_method
def test_an_optimizer_follows_its_model_and_resumes(device, method):
    def train(moves):
        model = Players()
        optimizer = GameOptimizer(model.x, model.y, method)
        for move in moves:
            model.to(move)
            optimizer.step(model)
        saved, optimizer = optimizer.state_dict(), GameOptimizer(model.x, model.y, method)
        optimizer.load_state_dict(saved)
        optimizer.step(model)
        return model.state_dict()

    assert_close(train([device, "cpu", device, device]), train(["cpu"] * 4), **CLOSE)


@pytest.mark.parametrize("ridge", [0, 1])
def test_a_mixer_follows_its_model_and_resumes(device, ridge):
    def train(moves):
        model = Players()
        mixer = AndersonMixer(model, 2, ridge=ridge)
        for step, move in enumerate(moves):
            GameOptimizer(model.to(move).x, model.y, methods.GDA(0.5)).step(model)
            mixer.step()
            if step == 2:
                mixer.load_state_dict(mixer.state_dict())
        return model.state_dict()

    assert_close(train([device, "cpu", device, device]), train(["cpu"] * 4), **CLOSE)


def test_the_optimizers_options(device):
    def train(where):
        torch.manual_seed(0)
        G = nn.Sequential(nn.utils.parametrizations.spectral_norm(nn.Linear(3, 3)), nn.Linear(3, 3))
        D, noise = nn.Linear(3, 1), A.to(where)
        model = nn.Sequential(G, D).to(where)
        optimizer = GameOptimizer(
            [{"params": G[0]}, {"params": G[1], "lr": 0.02}],
            D,
            methods.Averaged(methods.GDA(0.01, adaptive=ADAM)),
            project_y=games.box(-0.3, 0.3),
            weight_decay=0.1,
            max_grad_norm=0.1,
        )
        for step, movers in enumerate(["y", "x", "both", "both"]):
            G[1].bias.requires_grad_(step != 2)
            optimizer.step([lambda: model(noise).tanh().mean()] * 2, movers)
        return model.state_dict()

    assert_close(train(device), train("cpu"), **CLOSE)


def test_autocast_around_a_step_leaves_the_update_alone(device):
    def train(outside):
        model = Players().to(device)
        optimizer = GameOptimizer(model.x, model.y, methods.GDAAM(0.5, 2, ridge=1))

        def closure():
            with torch.autocast(device, torch.bfloat16):
                return (model.x[None] @ model.y[:, None]).float()

        for _ in range(3):
            with torch.autocast(device, torch.bfloat16, enabled=outside):
                optimizer.step(closure)
        return model.state_dict()

    assert_close(train(True), train(False), rtol=0, atol=0)


@pytest.mark.parametrize("method", METHODS[:3:2] + METHODS[6:7], ids=lambda m: type(m).__name__)
def test_a_failed_step_is_undone_and_spoils_no_buffer(device, method):
    model, norm = Players().to(device), nn.BatchNorm1d(3).to(device)
    optimizer = GameOptimizer(model.x, model.y, method)
    optimizer.step(model)
    before = copy.deepcopy(model.state_dict()), optimizer.state_dict()["values"]

    def with_a_nan_gradient():
        norm(torch.stack([model.x, model.y]))
        return model() + (0 * model.x).sqrt().sum()

    with pytest.raises(FloatingPointError, match="a gradient is not finite"):
        optimizer.step(with_a_nan_gradient)
    assert_close((model.state_dict(), optimizer.state_dict()["values"]), before, rtol=0, atol=0)
    assert norm.running_mean.isfinite().all()


@pytest.mark.parametrize(
    ("method", "uploads", "reads"),
    [
        (methods.GDA(0.01, adaptive=ADAM), 0, 1),
        (methods.GDA(0.01, alternating=True, adaptive=ADAM), 0, 1),
        (methods.Extragradient(0.01, adaptive=ADAM), 0, 1),
        (methods.Extragradient(0.01, alternating=True, adaptive=ADAM), 0, 1),
        (methods.Optimistic(0.01, adaptive=ADAM), 0, 1),
        (methods.Averaged(methods.GDA(0.01, adaptive=ADAM)), 0, 2),
        (methods.GDAAM(0.01, 5), 1, 3),
        (methods.GDAAM(0.01, 5, alternating=True, ridge=1, adaptive=ADAM), 1, 3),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, methods.Method) else None,
)
def test_the_waits_of_a_step(waits, method, uploads, reads):
    model = Players().to("cuda")
    optimizer = GameOptimizer(model.x, model.y, method, weight_decay=0.1, max_grad_norm=1)
    scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.9)
    for _ in range(3):
        waits.clear()
        optimizer.step(model)
        scheduler.step()
    assert (waits.uploads, waits.reads) == (uploads, reads), waits.causes


def test_the_waits_of_a_mixer(waits):
    model = Players().to("cuda")
    optimizer, mixer = GameOptimizer(model.x, model.y, methods.GDA(0.1)), AndersonMixer(model, 5)
    for _ in range(3):
        optimizer.step(model)
        waits.clear()
        mixer.step()
    assert (waits.uploads, waits.reads) == (1, 2), waits.causes


def test_a_table_is_measured_against_the_gpus_free_memory(waits, monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (10**7, 10**9))
    with pytest.raises(MemoryError, match="free on cuda"):
        AndersonMixer(torch.ones(10**5, device="cuda"), 100)


def test_clipping_weights_uploads_nothing(waits):
    weights, clip = A.to("cuda"), games.box(-0.5, 1e300)
    waits.clear()
    clipped = clip(weights)
    assert waits.uploads == 0 and torch.equal(clipped.cpu(), A.clamp(min=-0.5))
