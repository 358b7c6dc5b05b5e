import copy
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image
from torch.nn.utils import parameters_to_vector

from common import methods
from common.datasets import find_images
from common.experiments.gans.runs import train
from common.experiments.gans.scoring import score_run
from common.experiments.gans.timing import time_steps
from common.experiments.gans.trainer import GAN, Trainer
from common.metrics.image_scores import statistics
from common.models.resnet import ResNet
from common.repro.store import checkpoints

ADAM = methods.Adam(betas=(0.0, 0.9))
METHODS = {
    "Adam": methods.GDA(2e-4, alternating=True, adaptive=ADAM),
    "EG": methods.Extragradient(2e-4, adaptive=ADAM),
    "GDA-AM": methods.GDAAM(2e-4, 3, alternating=True, restart=False, ridge=1, adaptive=ADAM),
}
TINY = ResNet("cifar10", 8, 1, (1 / 32, 1 / 16))


def flat(network):
    return parameters_to_vector([p.detach().contiguous() for p in network.parameters()])


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for index, pixels in enumerate(np.random.default_rng(0).integers(256, size=(4, 8, 8, 3))):
        Image.fromarray(pixels.astype(np.uint8)).save(folder / f"{index}.png")
    return find_images(str(folder), ".")


@pytest.fixture
def run(digits, scorer):
    reference = statistics(scorer, digits.load("test", 8)[0], "cpu")

    def run(method, objective="WGAN-GP", seed=0, gan=None, samples=20, **changes):
        settings = {"steps": 8, "decay": True, "checks": 2, "device": "cpu"} | changes
        gan = gan or GAN(objective, TINY, digits, 4)
        return score_run(train(gan, method, seed, **settings), scorer, reference, samples, "cpu")

    return run


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    ("objective", "table", "size"),
    [
        ("WGAN-GP", "cifar10", 32),
        ("SNGAN", "cifar10", 32),
        ("WGAN-GP", "celeba", 64),
        ("SNGAN", "celeba", 64),
    ],
)
def test_every_full_size_model_takes_steps(photos, objective, table, size, name):
    trainer = Trainer(GAN(objective, ResNet(table, size), photos, 2), METHODS[name], 0, "cpu")
    before = [flat(network) for network in trainer.networks]
    for _ in range(2 if name == "GDA-AM" else 1):  # its second step is the first to mix
        trainer.step()
    for old, network in zip(before, trainer.networks, strict=True):
        # Adam's first step moves each weight by about the step size.
        assert 2e-5 < (flat(network) - old).abs().mean() < 6e-4


@pytest.mark.parametrize("critic_steps", [1, 3])
def test_adam_equals_a_hand_written_wgan_gp_loop(digits, critic_steps):
    adam = methods.GDA(1e-3, alternating=True, adaptive=methods.Adam((0.0, 0.9), eps=1e-3))
    trainer = Trainer(GAN("WGAN-GP", TINY, digits, 4, critic_steps=critic_steps), adam, 0, "cpu")
    g, d = copy.deepcopy(trainer.networks)
    twin = Trainer(trainer.gan, adam, 0, "cpu")  # it makes the same draws
    g_optimizer, d_optimizer = (
        torch.optim.Adam(network.parameters(), 1e-3, (0.0, 0.9), eps=1e-3) for network in (g, d)
    )
    for turn in range(1, 3 * critic_steps + 1):
        if turn % critic_steps == 0:
            trainer.step()
            g_optimizer.zero_grad()
            d(g(twin.draw()[0])).mean().neg().backward()
            g_optimizer.step()
        latents, images, share = twin.draw()
        fake, real = g(latents).detach(), images / 255 * 2 - 1
        between = ((1 - share) * real + share * fake).requires_grad_()
        (slope,) = torch.autograd.grad(d(between).sum(), between, create_graph=True)
        penalty = ((slope.square().sum((1, 2, 3)).sqrt() - 1) ** 2).mean()
        d_optimizer.zero_grad()
        (d(fake).mean() - d(real).mean() + 10 * penalty).backward()
        d_optimizer.step()
    for ours, theirs in zip(trainer.networks, (g, d), strict=True):
        torch.testing.assert_close(flat(ours), flat(theirs), atol=2e-5, rtol=0)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("objective", ["WGAN-GP", "SNGAN"])
def test_a_killed_run_resumes_bit_for_bit(run, objective, name, tmp_path, monkeypatch):
    whole = run(METHODS[name], objective)
    step, calls = Trainer.step, []

    def dying_step(trainer):
        calls.append(step(trainer))
        if len(calls) == 6:
            raise KeyboardInterrupt
        return calls[-1]

    monkeypatch.setattr(Trainer, "step", dying_step)
    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
    with checkpoints.stored_in(tmp_path), pytest.raises(KeyboardInterrupt):
        run(METHODS[name], objective)
    with checkpoints.stored_in(tmp_path):
        resumed = run(METHODS[name], objective)
    assert len(calls) == 9  # only the step that was cut short is taken twice
    assert torch.equal(resumed.pop("images"), whole.pop("images"))
    assert resumed == whole


def test_only_the_seed_decides_a_run(run):
    first = run(METHODS["Adam"], checks=1)
    torch.manual_seed(123)
    state = torch.get_rng_state()
    checked_often = run(METHODS["Adam"], checks=20)
    assert torch.equal(torch.get_rng_state(), state)
    assert checked_often["step"] == [*range(1, 9)]
    assert checked_often["distance"][-1:] == first["distance"]
    assert run(METHODS["Adam"], checks=1, seed=1)["distance"] != first["distance"]
    assert run(METHODS["Adam"], checks=1, decay=False)["distance"] != first["distance"]


@pytest.mark.parametrize("name", ["Adam", "EG"])  # one player at a time, and both at once
@pytest.mark.parametrize("objective", ["WGAN-GP", "SNGAN"])
def test_bfloat16_steps_as_float32_does_but_for_rounding(digits, objective, name):
    method = replace(METHODS[name], lr=1e-4, adaptive=None)

    def moves(precision):
        gan = GAN(objective, ResNet("cifar10", 8, 1, (1 / 8, 1 / 8)), digits, precision=precision)
        trainer = Trainer(gan, method, 0, "cpu")
        before = [flat(network) for network in trainer.networks]
        trainer.step()
        return [flat(network) - old for network, old in zip(trainer.networks, before, strict=True)]

    for rounded, exact in zip(moves("bfloat16"), moves("float32"), strict=True):
        assert rounded.dtype == torch.float32
        assert 1e-3 < (rounded - exact).norm() / exact.norm() < 0.25


def test_a_run_is_scored_as_if_it_had_ended_at_each_check(run):
    whole, half = (run(METHODS["Adam"], steps=k, checks=k // 4, decay=False) for k in (8, 4))
    assert whole["distance"][:1] == half["distance"] != whole["distance"][1:]


@pytest.mark.parametrize("objective", ["WGAN-GP", "SNGAN"])
def test_training_brings_the_samples_closer_to_the_digits(run, digits, objective):
    gan = GAN(objective, ResNet("cifar10", 8, 1, (1 / 16, 1 / 8)), digits, 16, penalty=1)

    def distance(lr, steps):
        method = methods.GDA(lr, alternating=True, adaptive=ADAM)
        return run(method, gan=gan, steps=steps, checks=1, samples=300)["distance"][0]

    assert distance((1e-3, 4e-3), 200) < 0.7 * distance(1e-9, 20)


@pytest.mark.parametrize(
    ("objective", "name", "read"),
    [("WGAN-GP", "EG", lambda loss: -loss), ("SNGAN", "Adam", lambda losses: losses[1])],
)
def test_a_run_has_the_discriminators_mean_loss_between_checks(run, digits, objective, name, read):
    trainer = Trainer(GAN(objective, TINY, digits, 4), METHODS[name], 0, "cpu")
    losses = torch.stack([read(trainer.step()) for _ in range(8)])
    found = run(METHODS[name], objective, decay=False)["loss"]
    assert found == pytest.approx(losses.view(2, 4).mean(1).tolist())


def test_the_gains_scale_three_layers_and_nothing_else(digits):
    usual, other = (
        Trainer(GAN("WGAN-GP", TINY, digits, **gains), METHODS["Adam"], 0, "cpu").networks
        for gains in ({}, {"gains": (0.4, 1.2, 0.8)})
    )
    pairs = zip(other.parameters(), usual.parameters(), strict=True)
    ratios = [float((a.norm() / b.norm()).detach()) for a, b in pairs if not torch.equal(a, b)]
    assert ratios == pytest.approx([2, 3, 4])


def test_divergence_is_a_result_and_not_an_error(run):
    result = run(methods.GDA(1e30))
    assert 1 <= result["diverged"] <= 4
    assert all(map(math.isnan, result["distance"]))


def test_timing_starts_with_a_full_table(digits, monkeypatch):
    stepped = []
    monkeypatch.setattr(Trainer, "step", lambda trainer: stepped.append(trainer))
    seconds = time_steps(GAN("SNGAN", TINY, digits, 2), METHODS, steps=4, device="cpu")
    assert {name: len(times) for name, times in seconds.items()} == dict.fromkeys(METHODS, 4)
    assert [stepped.count(trainer) for trainer in stepped[-3:]] == [6, 6, 6]
    assert stepped[-1].optimizer.evaluations == 2 * 3  # the steps that filled its table


def test_an_impossible_game_is_refused(digits):
    with pytest.raises(ValueError, match="objective"):
        GAN("wgan", TINY, digits)
    with pytest.raises(ValueError, match="precision"):
        GAN("SNGAN", TINY, digits, precision="float16")
    with pytest.raises(ValueError, match="critic_steps"):
        GAN("SNGAN", TINY, digits, critic_steps=0)
    with pytest.raises(ValueError, match="gains"):
        GAN("SNGAN", TINY, digits, gains=(1, 1))
    with pytest.raises(ValueError, match="batch_size"):
        GAN("SNGAN", TINY, digits, batch_size=1)
