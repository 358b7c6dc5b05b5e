"""A few steps of each experiment agree with the CPU's, and a broken run goes on."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

from common import methods
from common.datasets.points import grid
from common.experiments.cgd import bimodal
from common.experiments.cgd.authors import AuthorsCGD, AuthorsRMSProp
from common.experiments.density import gans, runs
from common.experiments.robust import evaluation, objectives, training
from common.models.convnet import ConvNet

ADAM = methods.Adam((0.0, 0.9), eps=1e-4)  # a tiny eps would magnify the rounding of a zero
HE_GAN, RING_GAN = gans.he_gan(grid(), width=8, batch_size=8), gans.ring_gan(8, 4)
RECIPE = training.Recipe(
    widths=(2, 3, 8), updates=4, batch_size=4, lr=1e-3, decay_at=0.8, ramp=0.5,
    attack_steps=2, attack_step=0.5,
)  # fmt: skip


def noise_digits(split):
    generator = torch.Generator().manual_seed(0)
    images = torch.randint(256, (12, 1, 28, 28), generator=generator, dtype=torch.uint8)
    return images, torch.arange(12) % 10


DIGITS = SimpleNamespace(load=noise_digits)


@pytest.mark.parametrize(
    ("gan", "method", "seeds"),
    [
        (HE_GAN, methods.Extragradient(1e-2, adaptive=ADAM), [0, 1]),
        (HE_GAN, methods.GDAAM(1e-2, 3, True, False, 1, adaptive=ADAM), [0]),
        (HE_GAN, methods.LCGD(0.1), [0]),
        (RING_GAN, methods.Optimistic(0.02, alternating=True), [0, 1]),
    ],
    ids=["EG", "GDA-AM", "LCGD", "OGD"],
)
def test_density_estimation(device, resumed, gan, method, seeds):
    learn = partial(runs.learn, gan, method, seeds, steps=3, checks=3, samples=50)
    found, expected = resumed(partial(learn, device=device)), learn(device="cpu")
    assert found.keys() == expected.keys() and expected["travel"][:, -1].all()
    for name in ("points", "travel", "diverged"):
        assert_close(found[name], expected[name], rtol=1e-3, atol=1e-5)


def test_mixing_corrections(device):
    follow = partial(runs.mixing_corrections, HE_GAN, methods.GDA(0.1), 0, steps=4, table_size=3)
    assert_close(follow(device=device), follow(device="cpu"), rtol=1e-2, atol=1e-4)


@pytest.mark.parametrize(
    "method",
    [methods.Optimistic(0.01), methods.SGA(0.01), methods.ConOpt(0.01), AuthorsCGD(0.01, 1e-10)],
    ids=lambda method: type(method).__name__,
)
def test_the_bimodal_gan(device, resumed, method, monkeypatch):
    monkeypatch.setattr(bimodal, "_CHECKPOINTS", 3)
    train = partial(bimodal.train, bimodal.Gan([8, 8], 4, 8), AuthorsRMSProp(method), 3, 10**6, 0)
    found, expected = resumed(partial(train, device)), train("cpu")
    assert expected["snapshots"]["arrows"].any()
    assert_close(found["snapshots"], expected["snapshots"])
    assert_close(found["model"]["weights"], expected["model"]["weights"])  # float64, on a Mac too


@pytest.mark.parametrize(
    ("objective", "mixing"),
    [
        (objectives.Madry(0.3), None),
        (objectives.Trades(0.3), None),
        (objectives.SmoothedGDA(0.3), None),
        (objectives.FiniteMax(0.3), {"table_size": 2}),
    ],
    ids=["Madry", "TRADES", "Smoothed GDA", "GDA-AM"],
)
def test_robust_training(device, resumed, objective, mixing):
    train = partial(training.train, DIGITS, objective, RECIPE, 0, mixing)
    found, expected = resumed(partial(train, device)), train("cpu")
    assert_close(found["loss"], expected["loss"], rtol=1e-3, atol=0)
    # Rounding can turn the sign of a few gradients, and Adam then steps the other way.
    for name, weight in expected["weights"].items():
        assert (found["weights"][name] - weight).abs().median() < RECIPE.lr / 10


def test_robust_training_in_the_fastest_precision(device):
    precision = training.fastest_precision(device)
    assert precision == ("bfloat16" if torch.cuda.is_available() and _has_bfloat16() else "float32")
    found, expected = (
        training.train(DIGITS, objectives.FiniteMax(0.3), recipe, 0, device=where)["loss"]
        for recipe, where in [
            (replace(RECIPE, attack_precision=precision), device),
            (RECIPE, "cpu"),
        ]
    )
    assert_close(found, expected, rtol=0.02, atol=0)


def _has_bfloat16():
    return torch.cuda.get_device_capability()[0] >= 8


def test_robust_evaluation(device):
    weights = training.train(DIGITS, objectives.Plain(), replace(RECIPE, lr=0.02), 0)["weights"]

    def evaluate(device):
        paper = evaluation.paper_protocol(DIGITS, weights, [0.0, 0.3], 12, device)
        strong = evaluation.strong_protocol(DIGITS, weights, [0.0, 0.3], 12, 2, 2, 0, device)
        assert all(tensor.is_cpu for tensor in (paper | strong).values())
        return paper | {"strong": strong["correct"]}

    expected = evaluate("cpu")
    assert expected["clean"].any()
    assert_close(evaluate(device), expected)


def test_a_gpu_without_bfloat16_attacks_in_float32(waits, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: False)
    assert training.fastest_precision("cuda") == "float32"
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)  # the GPUs are a cluster's
    assert training.fastest_precision("cuda") == "bfloat16"


def test_a_network_wide_enough_for_the_cpus_kernels_does_without_them(device):
    model, images = ConvNet((8, 8, 8)), noise_digits("test")[0] / 255
    expected = model(images)
    assert_close(model.to(device).frozen()(images.to(device)).cpu(), expected, rtol=0, atol=1e-4)
