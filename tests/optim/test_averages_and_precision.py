"""Weights of 16 bits, a change of float type, and the buffers of an averaged model."""

import copy
from pathlib import Path

import pytest
import torch
from torch import nn
from torch.nn.utils import parametrizations
from torch.testing import assert_close

from common import games, methods, solve
from common.optim import AndersonMixer, GameOptimizer

sixteen_bits = pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
both_spectral_norms = pytest.mark.parametrize(
    "normalise", [parametrizations.spectral_norm, nn.utils.spectral_norm], ids=["new", "old"]
)
ADAM_GDA = methods.GDA(0.05, alternating=True, adaptive=methods.Adam((0.0, 0.9)))


def ones(dtype):
    return [torch.ones(1, dtype=dtype, requires_grad=True) for _ in range(2)]


@sixteen_bits
def test_a_mean_of_16_bit_weights_keeps_moving_and_resumes(dtype):
    (x, y), method = ones(dtype), methods.Averaged(methods.GDA(1.0))
    optimizer, goals = GameOptimizer(x, y, method), [1.0] * 100 + [1.03125] * 100
    for step, goal in enumerate(goals):  # each iterate is its goal
        optimizer.step(lambda goal=goal: ((x - goal) ** 2 - y**2).sum() / 2)
        if step % 10 == 0:
            saved, optimizer = optimizer.state_dict(), GameOptimizer(x, y, method)
            optimizer.load_state_dict(saved)
    assert x.item() == sum(goals) / len(goals)


@sixteen_bits
def test_a_mean_in_solve_keeps_moving(dtype):
    climbing = games.FromGradients(lambda x, y: (0 * x - 1, 0 * y), project_x=games.box(0, 64))
    start = torch.zeros(1, dtype=dtype)
    slowly = methods.Averaged(methods.GDA(1.0))
    run = solve(climbing, slowly, start, start, 1000, tol=0, check_every=1000)
    assert run.steps == 1000
    assert run.x == torch.arange(1.0, 1001).clamp(max=64).mean().to(dtype)


@sixteen_bits
def test_steps_below_the_rounding_of_16_bits_add_up_and_edits_are_kept(dtype):
    x, y = ones(dtype)
    optimizer = GameOptimizer(x, y, methods.GDA(2**-13))
    for _ in range(64):
        optimizer.step(lambda: (x + y).sum())
    assert (x.item(), y.item()) == (1 - 2**-7, 1 + 2**-7)
    x.data.fill_(0)
    optimizer.step(lambda: (x + y).sum())
    assert x.item() == -(2**-13)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "method",
    [methods.GDAAM(0.1, 3, ridge=0.1), methods.Averaged(ADAM_GDA), methods.CGD(0.1, tol=1e-2)],
    ids=lambda method: type(method).__name__,
)
@pytest.mark.parametrize(("dtype", "error"), [(torch.float32, 1e-5), (torch.bfloat16, 3e-2)])
def test_the_state_follows_a_change_of_float_type(gan, twin, method, dtype, error):
    for model, later in [(gan, dtype), (twin, torch.float64)]:
        optimizer = GameOptimizer(model.G, model.D, method)
        for step in range(4):
            if step == 2:
                model.to(later)
                model.real, model.noise = model.real.to(later), model.noise.to(later)
            optimizer.step(model)
    assert_close(gan.flat.double(), twin.flat, atol=error, rtol=0)


def test_a_mixer_follows_a_change_of_float_type():
    layer = nn.Linear(1, 1, bias=False)
    mixer = AndersonMixer(layer, ridge=0)
    for dtype in (torch.float32, torch.float64):
        layer.to(dtype).weight.data.lerp_(torch.tensor(3, dtype=dtype), 0.5)
        mixer.step()
    assert layer.weight.item() == pytest.approx(3)


def test_a_model_that_is_half_converted_is_refused(gan):
    optimizer = GameOptimizer(gan.G, gan.D, ADAM_GDA)
    gan.D.float()
    with pytest.raises(ValueError, match="must share a float type and device"):
        optimizer.step(gan)


class Normalised(nn.Module):
    def __init__(self, normalise, method):
        super().__init__()
        torch.manual_seed(0)
        self.G, self.D = normalise(nn.Linear(6, 6, bias=False)), nn.Linear(6, 6, bias=False)
        self.optimizer = GameOptimizer(self.G.parameters(), self.D.parameters(), method)

    def train_for(self, steps):
        for _ in range(steps):
            self.optimizer.step(self)
        return self

    def forward(self):
        fake = self.G(torch.eye(6))
        return (self.D.weight * (fake.T @ fake - torch.eye(6) / 4)).sum()


@both_spectral_norms
def test_spectral_norm_fits_the_mean_and_leaves_the_iterates_alone(normalise):
    plain, path = Normalised(normalise, ADAM_GDA), []
    for _ in range(60):
        path.append(nn.utils.parameters_to_vector(plain.train_for(1).parameters()).detach())
    averaged = Normalised(normalise, methods.Averaged(ADAM_GDA)).train_for(60)
    mean = nn.utils.parameters_to_vector(averaged.parameters())
    assert_close(mean, torch.stack(path).mean(0), atol=2e-4, rtol=0)  # the plain run is fused
    norm = torch.linalg.matrix_norm(averaged.G.eval()(torch.eye(6)), 2)
    assert norm.item() == pytest.approx(1, abs=0.02)


@both_spectral_norms
def test_an_averaged_model_with_spectral_norm_resumes_and_survives_a_failure(normalise):
    first, second = (Normalised(normalise, methods.Averaged(ADAM_GDA)) for _ in range(2))
    second.load_state_dict(copy.deepcopy(first.train_for(5).state_dict()))
    second.optimizer.load_state_dict(first.optimizer.state_dict())
    with pytest.raises(FloatingPointError):
        second.optimizer.step(lambda: second() * torch.nan)
    assert_close(second.train_for(3).state_dict(), first.train_for(3).state_dict(), rtol=0, atol=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("affine", [True, False])
def test_batch_norm_under_an_average_is_pointed_out_once(gan, twin, affine):
    gan.G.append(nn.BatchNorm1d(2, affine=affine).double())
    optimizer = GameOptimizer(gan.G.parameters(), gan.D, methods.Averaged(ADAM_GDA))
    with pytest.warns(UserWarning, match="update_bn"):
        optimizer.step(gan)
    optimizer.step(gan)
    GameOptimizer(twin.G, twin.D, methods.Averaged(ADAM_GDA)).step(twin)  # it has none


@pytest.mark.filterwarnings("error")
def test_a_bfloat16_state_from_83065fa_goes_on():
    """It has neither a float32 copy of the weights nor spectral norm's vectors."""
    saved = torch.load(Path(__file__).parent / "stored/averaged_bfloat16.pt", weights_only=True)
    model = nn.Sequential(parametrizations.spectral_norm(nn.Linear(2, 2)), nn.Linear(2, 1))
    model.bfloat16().load_state_dict(saved["model"])
    optimizer = GameOptimizer(*model, methods.Averaged(methods.GDA(0.05, adaptive=methods.Adam())))
    optimizer.load_state_dict(saved["optimizer"])
    optimizer.step(lambda: model(torch.eye(2).bfloat16()).tanh().sum())
    assert_close(
        nn.utils.parameters_to_vector(model.parameters()), saved["next"], atol=4e-3, rtol=0
    )
