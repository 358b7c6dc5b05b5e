import gc
import io
import math

import pytest
import torch
from torch import nn

from common import games, methods, solve
from common.optim import AndersonMixer

FORMS = [{"ridge": 0}, {"ridge": 1}, {"ridge": 1e-6, "restart": False, "damping": 0.5}]


def f(x, y):
    return x.sin() @ y + x @ x / 4 - (y**4).sum() / 8


def players(dtype=torch.float64):
    x = torch.linspace(-1, 2, 5, dtype=dtype, device="cpu")
    return x.clone().requires_grad_(), (x**2 / 3).requires_grad_()


def gda_step(x, y):
    gradients = torch.autograd.grad(f(x, y), (x, y))
    x.data -= 0.2 * gradients[0]
    y.data += 0.2 * gradients[1]


@pytest.mark.parametrize("form", FORMS)
def test_mixing_a_gda_loop_is_gdaam(form):
    x, y = players()
    run = solve(games.ZeroSum(f), methods.GDAAM(0.2, 3, **form), x, y, 10, tol=0)
    mixer = AndersonMixer([x, y], 3, **form)
    for _ in range(10):
        gda_step(x, y)
        mixer.step()
    torch.testing.assert_close((x, y), (run.x, run.y), rtol=0, atol=1e-11)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("disturbance", ["resume", "nan", "meta", "autocast"])
def test_a_disturbed_run_is_identical(form, disturbance):
    def train(disturbance):
        x, y = players(torch.float32)
        mixer = AndersonMixer([x, y], 3, **form)
        for _ in range(10):
            if disturbance == "resume":
                file = io.BytesIO()
                torch.save(mixer.state_dict(), file)
                mixer = AndersonMixer([x, y], 3, **form)
                mixer.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
            gda_step(x, y)
            if disturbance == "nan":
                good, x.data[0] = x[0].item(), math.nan
                with pytest.raises(FloatingPointError, match="not finite"):
                    mixer.step()
                x.data[0] = good
            with torch.autocast("cpu", enabled=disturbance == "autocast"):
                mixer.step()
        return x, y

    with torch.device("meta" if disturbance == "meta" else "cpu"):
        disturbed = train(disturbance)
    torch.testing.assert_close(disturbed, train(None), rtol=0, atol=0)


@pytest.mark.parametrize("form", FORMS)
def test_frozen_and_channels_last_parameters(form):
    def train(layout):
        torch.manual_seed(0)
        model = nn.Conv2d(3, 2, 2).double().to(memory_format=layout)
        bias, images = model.bias.requires_grad_(False).clone(), torch.randn(4, 3, 3, 3).double()
        optimizer, mixer = torch.optim.SGD(model.parameters(), 0.1), AndersonMixer(model, 3, **form)
        for _ in range(6):
            optimizer.zero_grad()
            model(images).square().mean().backward()
            optimizer.step()
            mixer.step()
        assert torch.equal(model.bias, bias)
        assert model.weight.is_contiguous(memory_format=layout)
        return model.weight

    torch.testing.assert_close(train(torch.channels_last), train(torch.contiguous_format))


@pytest.mark.parametrize("seed", range(3))
def test_the_defaults_do_not_harm_noisy_training_and_no_ridge_does(seed):
    def excess_loss(**mixing):
        torch.manual_seed(seed)
        truth, weights = torch.randn(50), torch.zeros(50, requires_grad=True)
        optimizer = torch.optim.Adam([weights], 0.01, betas=(0.0, 0.9))
        mixer = AndersonMixer([weights], **mixing)
        for _ in range(600):
            inputs = torch.randn(8, 50)
            optimizer.zero_grad()
            (inputs @ (weights - truth) + 2 * torch.randn(8)).square().mean().backward()
            optimizer.step()
            mixer.step()
        return (weights - truth).square().sum().item()

    plain = excess_loss(ridge=1e30)
    assert excess_loss() < 1.1 * plain
    assert excess_loss(ridge=0) > 3 * plain


def test_memory_is_flat_over_ten_thousand_steps():
    weights, counts = torch.zeros(20, requires_grad=True), []
    mixer = AndersonMixer(weights, 7)
    for steps in (10, 10_000):
        for _ in range(steps):
            weights.data.normal_()
            mixer.step()
        gc.collect()
        counts.append(len(gc.get_objects()))  # every tensor is among them
    assert counts[1] - counts[0] < 100


def test_refusals():
    with pytest.raises(MemoryError, match="needs 8,080,000,000,000 bytes"):
        AndersonMixer([torch.zeros(10**7)], table_size=100_000)
    with pytest.raises(ValueError, match=r"^params has no parameters"):
        AndersonMixer([])
    with pytest.raises(ValueError, match=r"^ridge "):
        AndersonMixer(players(), ridge=-1)
    with pytest.raises(ValueError, match="saved with shapes"):
        AndersonMixer(players()).load_state_dict(AndersonMixer(players()[0]).state_dict())
