import os
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

from common import methods
from common.datasets.points import grid
from common.experiments import point_gan
from common.experiments.cgd import bimodal
from common.experiments.density import gans
from common.experiments.gans.timing import Noise
from common.experiments.gans.trainer import GAN, Trainer
from common.experiments.robust import objectives, training
from common.models import load_model
from common.models.convnet import ConvNet
from common.models.resnet import ResNet
from common.repro import Notebook

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def keep(tmp_path):
    def keep(packed):
        torch.save(packed, tmp_path / "model.pt")
        return load_model(tmp_path / "model.pt")

    return keep


def image_trainer(objective="SNGAN"):
    gan = GAN(objective, ResNet("cifar10", 8, 3, (1 / 64, 1 / 64)), Noise(3), 4)
    trainer = Trainer(gan, methods.GDA(0.01), 0, "cpu")
    trainer.step()
    return trainer


@pytest.mark.parametrize("objective", ["WGAN-GP", "SNGAN"])
def test_an_image_gan_comes_back_as_it_was_trained(keep, objective):
    trainer = image_trainer(objective)
    state = torch.get_rng_state()
    model = keep(trainer.model())
    images = model.sample(5, seed=3)
    assert torch.equal(torch.get_rng_state(), state)
    trainer.networks.eval()
    made = trainer.generator(torch.randn(5, 2, generator=torch.Generator().manual_seed(3)))
    assert_close(images, (made + 1) / 2)
    assert_close(model.discriminator(made), trainer.discriminator(made))
    assert not images.requires_grad
    assert model.sample(101).shape == (101, 3, 8, 8)
    assert not torch.equal(model.sample(2), model.sample(2))


@pytest.mark.parametrize(
    "gan", [gans.he_gan(grid(), 6, 4), bimodal.Gan([5, 6], 4, 8).game()], ids=["04", "07"]
)
def test_each_seeds_point_gan_comes_back_as_it_was_trained(keep, gan):
    trainer = point_gan.Trainer(gan, methods.GDA(0.1), [0, 1])
    trainer.step()
    points = trainer.generate(trainer.z, 20)
    logits = trainer.judge(trainer.z, points[0])
    for seed, packed in enumerate(trainer.models()):
        model = keep(packed)
        assert_close(model.sample(20, seed=2**31), points[seed])
        assert_close(model.discriminator(points[0])[:, 0], logits[seed])


def test_a_classifier_comes_back_as_it_was_trained(keep):
    images = torch.randint(256, (4, 1, 28, 28), generator=torch.Generator().manual_seed(0)).byte()
    data = SimpleNamespace(load=lambda split: (images, torch.arange(4)))
    recipe = training.Recipe((2, 3, 4), 2, 4, 0.01, 1, 0, 1, 0.5)
    run = training.train(data, objectives.Plain(), recipe, 0)
    expected = ConvNet(recipe.widths)
    expected.load_state_dict(run["weights"])
    assert_close(keep(training.packed(run, recipe))(images / 255), expected(images / 255))


@pytest.mark.parametrize("name", ["image_gan", "point_gan", "classifier"])
def test_files_of_format_1_give_what_they_gave_when_written(name):
    inputs, outputs = torch.load(STORED / "format1_outputs.pt", weights_only=True)[name]
    assert_close(load_model(STORED / f"format1_{name}.pt")(inputs), outputs)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def flip_a_weight(path):
    content = bytearray(path.read_bytes())
    weight = load_model(path).discriminator[0].weight.detach().T.contiguous()
    content[content.index(weight.numpy().tobytes())] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-99]),
        flip_a_weight,
        lambda path: torch.save({"weight": torch.ones(2)}, path),
        lambda path: torch.save(torch.load(path) | {"weights": {}}, path),
        lambda path: torch.save(torch.load(path) | {"kind": Trap(path.with_name("ran"))}, path),
    ],
)
def test_a_bad_file_is_named_and_runs_no_code(tmp_path, spoil):
    (path := tmp_path / "mine.pt").write_bytes((STORED / "format1_point_gan.pt").read_bytes())
    spoil(path)
    with pytest.raises(ValueError, match=r"mine\.pt is damaged, or is not a model"):
        load_model(path)
    assert not (tmp_path / "ran").exists()


def test_a_missing_file_and_a_later_format_are_told_apart(keep, tmp_path):
    with pytest.raises(FileNotFoundError):
        load_model(tmp_path / "absent.pt")
    with pytest.raises(ValueError, match=r"has format 2.*update"):
        keep({"format": 2})


def test_a_notebook_publishes_its_models_and_drops_those_of_an_earlier_run(tmp_path):
    packed = image_trainer().model()

    def run(*keys):
        nb = Notebook("05_gans", "smoke", results_dir=tmp_path)
        nb.keep_models(dict.fromkeys(keys, packed))
        nb.finish()
        return sorted(path.name for path in (tmp_path / "smoke/models").iterdir())

    assert run(("wgan", "GDA-AM", 0), "../mine") == ["05_..-mine.pt", "05_wgan_gda-am_0.pt"]
    assert run(("Swiss roll", "ridge 0.01")) == ["05_swiss-roll_ridge-0.01.pt"]
    assert len(load_model(tmp_path / "smoke/models/05_swiss-roll_ridge-0.01.pt").sample(2)) == 2
    with pytest.raises(ValueError, match="one file name"):
        run("GDA AM", "gda-am")
