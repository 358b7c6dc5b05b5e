"""Before a run, a device's gradients are held against the CPU's."""

from dataclasses import replace

import pytest
import torch
from test_experiments_on_devices import DIGITS, RECIPE
from test_image_gans import METHODS, tiny
from torch.nn import functional as F

from common.experiments.gans import runs
from common.experiments.robust import objectives, training
from common.models import convnet, resnet
from common.models.agreement import check_gradients


def shifting(tensor, only=None):
    """The tensor, with a gradient that the device moves by one pixel."""
    if tensor.requires_grad and not tensor.is_cpu and only in (None, tensor.dtype):
        tensor = tensor.clone()
        tensor.register_hook(lambda gradient: gradient.roll((1, 1), (2, 3)))
    return tensor


@pytest.mark.parametrize(
    ("objective", "layer", "name"),
    [
        ("SNGAN", resnet._DoublingConv, r"generator\.4"),
        ("WGAN-GP", resnet._HalvingConv, r"discriminator\.1"),
    ],
)
def test_a_shifted_gradient_stops_a_gan_and_is_named(waits, monkeypatch, objective, layer, name):
    right = resnet._Conv.smeared
    monkeypatch.setattr(layer, "smeared", lambda self: shifting(right(self)))
    with pytest.raises(RuntimeError, match=rf"wrong gradient in float32 for {name}\.residual\.3\."):
        runs.train(
            tiny(objective), METHODS["Adam"], 0, steps=1, decay=False, checks=1, device="cuda"
        )


@pytest.mark.parametrize(
    ("dtype", "named"),
    [(torch.float32, "float32 for conv2"), (torch.bfloat16, "bfloat16 for the attacked")],
)
def test_a_shifted_gradient_stops_robust_training(waits, monkeypatch, dtype, named):
    right = convnet._stage
    monkeypatch.setattr(convnet, "_stage", lambda *inputs: shifting(right(*inputs), dtype))
    recipe = replace(RECIPE, attack_precision="bfloat16")
    with pytest.raises(RuntimeError, match=named):
        training.train(DIGITS, objectives.Madry(0.3), recipe, 0, device="cuda")


@pytest.mark.parametrize(
    ("device", "objective"),
    [
        ("pretend-cuda", "SNGAN"),
        *(pytest.param("cuda", k, marks=pytest.mark.gpu) for k in ("SNGAN", "WGAN-GP")),
    ],
    indirect=["device"],
)
def test_bfloat16_raises_no_alarm(device, objective):
    before = torch.get_rng_state()
    tiny(objective, precision="auto").check_on(device)
    assert torch.equal(torch.get_rng_state(), before)


def test_tf32_raises_no_alarm(waits, monkeypatch):
    right, rounded = F.conv2d, []

    def conv2d(images, weight, *args, **kwargs):
        if not weight.is_cpu and torch.backends.cudnn.conv.fp32_precision != "ieee":
            rounded.append(True)
            images, weight = (x + (x.half().float() - x).detach() for x in (images, weight))
        return right(images, weight, *args, **kwargs)

    monkeypatch.setattr(F, "conv2d", conv2d)  # float16 has TF32's ten bits
    tiny("WGAN-GP").check_on("cuda")
    assert rounded


@pytest.mark.parametrize(("upset", "stops"), [({0}, False), ({0, 1}, False), ({0, 1, 2}, True)])
@pytest.mark.parametrize("factor", [1.2, torch.nan])
def test_only_a_tensor_that_differs_on_every_batch_is_wrong(upset, stops, factor):
    def gradients(seed, device, precision):
        off = factor if device != "cpu" and seed in upset else 1
        zero = torch.full((3,), 1e-7 * (device != "cpu"))
        return {"zero": zero, "right": torch.ones(3), "small": off * torch.full((3,), 0.01)}

    if stops:
        with pytest.raises(RuntimeError, match="for small: "):
            check_gradients(gradients, "cuda", "float32")
    else:
        check_gradients(gradients, "cuda", "float32")
