"""Notebook 05 on a device: steps agree with the CPU's, resume, and seldom make the host wait."""

from functools import partial

import pytest
import torch
from torch.testing import assert_close

from common import methods
from common.experiments.gans.runs import train
from common.experiments.gans.scoring import measure_real_images, score_run
from common.experiments.gans.timing import Noise, time_on
from common.experiments.gans.trainer import GAN, Trainer
from common.metrics.image_scores import Scorer
from common.models.classifier import Classifier
from common.models.devices import fastest_precision, true_float32
from common.models.resnet import ResNet

ADAM = methods.Adam((0.0, 0.9), eps=1e-2)  # a tiny eps would magnify the rounding of a zero
METHODS = {
    "Adam": methods.GDA(1e-3, alternating=True, adaptive=ADAM),
    "EG": methods.Extragradient(1e-3, adaptive=ADAM),
    "GDA-AM": methods.GDAAM(1e-3, 2, alternating=True, restart=False, ridge=1, adaptive=ADAM),
}
each_objective = pytest.mark.parametrize("objective", ["WGAN-GP", "SNGAN"])


def tiny(objective, **options):
    return GAN(objective, ResNet("cifar10", 8, 3, (1 / 32, 1 / 32)), Noise(3), 8, **options)


def moves(gan, method, device, steps):
    """How far the weights move. A device has its own random numbers, so this takes the CPU's."""
    trainer, draws = (Trainer(gan, method, 0, where) for where in (device, "cpu"))
    trainer.draw = lambda: [tensor.to(device) for tensor in draws.draw()]
    with true_float32():
        for _ in range(steps):
            trainer.step()
    pairs = zip(trainer.networks.parameters(), draws.networks.parameters(), strict=True)
    return torch.cat([(new.cpu() - old).detach().flatten() for new, old in pairs])


@pytest.mark.parametrize(
    ("objective", "name"), [("WGAN-GP", "GDA-AM"), ("WGAN-GP", "EG"), ("SNGAN", "Adam")]
)
def test_steps_agree_with_the_cpus(device, objective, name):
    found, expected = (moves(tiny(objective), METHODS[name], where, 2) for where in (device, "cpu"))
    assert (found - expected).norm() < 0.01 * expected.norm()


@each_objective
def test_a_step_in_bfloat16(device, objective):
    if fastest_precision(device) != "bfloat16":
        pytest.skip("the device has no bfloat16")
    rounded = moves(tiny(objective, precision="bfloat16"), METHODS["EG"], device, 1)
    exact = moves(tiny(objective), METHODS["EG"], "cpu", 1)
    assert 1e-4 < (rounded - exact).norm() / exact.norm() < 0.3


def test_a_broken_run_goes_on(device, resumed, monkeypatch):
    monkeypatch.setattr(GAN, "check_on", lambda *_: None)  # it has tests of its own
    gan = tiny("WGAN-GP", critic_steps=2)
    run = partial(train, gan, METHODS["GDA-AM"], 0, steps=3, decay=True, checks=1)
    found, expected = resumed(partial(run, device=device)), run(device=device)
    assert found["loss"] == pytest.approx(expected["loss"], rel=1e-4)
    assert all(weight.is_cpu for weight in found["model"]["weights"].values())
    assert_close(found["weights"], expected["weights"], rtol=1e-3, atol=1e-4)


def test_scores_agree_with_the_cpus(device):
    pytest.importorskip("torch_fidelity")
    torch.manual_seed(0)
    scorer = Scorer(dict(Classifier(3, 4).state_dict()))
    run = train(tiny("SNGAN"), METHODS["Adam"], 0, steps=1, decay=False, checks=1, device="cpu")

    def score(device):
        reference = measure_real_images(Noise(3), 8, scorer, 20, device)["reference"]
        return score_run(run, scorer, reference, 100, device)

    found, expected = score(device), score("cpu")
    assert found["distance"] == pytest.approx(expected["distance"], rel=0.02)
    assert found["images"].is_cpu


def test_steps_are_timed(device):
    clock = time_on(tiny("WGAN-GP"), {"GDA-AM": METHODS["GDA-AM"]}, 1, device)
    assert clock["seconds"]["GDA-AM"][0] > 0
    assert list(clock.get("replayed", ())) == ["GDA-AM"] * (device == "cuda")


@each_objective
@pytest.mark.parametrize("name", ["Adam", "EG"])
def test_a_step_makes_no_upload_and_one_read(waits, objective, name):
    trainer = Trainer(tiny(objective), METHODS[name], 0, "cuda")
    for _ in range(2):  # the first replays are checked
        trainer.step()
    before = waits.uploads, waits.reads
    trainer.step()
    assert (waits.uploads - before[0], waits.reads - before[1]) == (0, 1), waits.causes


def test_cudnn_tunes_only_within_a_step():
    trainer, seen = Trainer(tiny("SNGAN"), METHODS["EG"], 0, "cpu"), set()
    trainer.generator.register_forward_hook(lambda *_: seen.add(torch.backends.cudnn.benchmark))
    trainer.step()
    assert (seen, torch.backends.cudnn.benchmark) == ({True}, False)
