import sys
from functools import partial

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

from common import methods
from common.datasets import find_images
from common.datasets.points import grid
from common.experiments.density import gans
from common.experiments.density.runs import learn
from common.experiments.gans.runs import train
from common.experiments.gans.timing import Noise
from common.experiments.gans.trainer import GAN
from common.experiments.robust import objectives, training
from common.models.resnet import ResNet
from common.repro import watching
from common.repro.store import checkpoints

NETWORKS, GDA = ResNet("cifar10", 8, 3, (1 / 64, 1 / 64)), methods.GDA(0.01)


def images(objective):
    gan = GAN(objective, NETWORKS, Noise(3), 4)
    return train(gan, GDA, 0, steps=2, decay=False, checks=1, device="cpu")["model"]["weights"]


def points():
    return learn(gans.he_gan(grid(), 4, 4), GDA, [0], steps=2, checks=1, samples=10)["points"]


def digits():
    recipe = training.Recipe((2, 3, 4), 2, 4, 0.01, 1, 0, 1, 0.5)
    return training.train(find_images("digits", "."), objectives.Plain(), recipe, 0)


@pytest.mark.parametrize(
    ("run", "losses", "pictures"),
    [
        (partial(images, "WGAN-GP"), ["discriminator"], ["samples"]),
        (partial(images, "SNGAN"), ["generator", "discriminator"], ["samples"]),
        (points, ["discriminator"], ["samples"]),
        (digits, ["classifier"], []),
    ],
    ids=["WGAN-GP", "SNGAN", "points", "digits"],
)
def test_tensorboard_reads_a_long_run_which_is_none_the_worse(
    tmp_path, monkeypatch, run, losses, pictures
):
    with checkpoints.stored_in(tmp_path / "key"):
        unwatched = run()
    assert not (tmp_path / "tensorboard").exists()  # it was short
    monkeypatch.setattr(watching, "INTERVAL_SECONDS", 0)
    with checkpoints.stored_in(tmp_path / "key"):
        assert_close(run(), unwatched, rtol=0, atol=0)
    (folder,) = (tmp_path / "tensorboard").iterdir()
    events = EventAccumulator(str(folder)).Reload()
    assert events.Tags()["images"] == pictures
    assert events.Tags()["scalars"] == [f"loss/{name}" for name in losses]
    assert events.Scalars(f"loss/{losses[0]}")[-1].step == 2


def test_tensorboard_is_optional(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    monkeypatch.setattr(watching, "INTERVAL_SECONDS", 0)
    with checkpoints.stored_in(tmp_path / "key"):
        assert list(watching.watched(range(3), "label", dict)) == [0, 1, 2]
    assert not list(tmp_path.iterdir())
