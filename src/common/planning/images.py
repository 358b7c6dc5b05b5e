"""The notebooks that train on images. Memory is read off the full models on the meta device."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from common import methods
from common.experiments.gans.training import GAN, Trainer
from common.experiments.robust.attacks import Adversary
from common.experiments.robust.objectives import Batch, FiniteMax
from common.experiments.robust.training import fastest_precision
from common.metrics.image_scores import find_inception
from common.models.classifier import Classifier
from common.models.convnet import ConvNet
from common.models.devices import layout
from common.models.resnet import ResNet
from common.optim import AndersonMixer
from common.planning import data
from common.repro.needs import Needs, Work

_TRIAL_ROWS = 8
_VECTORS = 14  # weights, gradients, moments and the method's working copies
_EVALUATIONS = 4  # of Adam's steps in one step of each of the three methods


@dataclass(frozen=True)
class _Noise:
    channels: int

    def load(self, split: str, size: int) -> tuple[Tensor, None]:
        return torch.randint(256, (64, self.channels, size, size), dtype=torch.uint8), None


def _trainer(gan: GAN, device: str) -> Trainer:
    return Trainer(gan, methods.GDA(1e-5, True, adaptive=methods.Adam((0, 0.9))), 0, device)


def _training(gan: GAN, device: str) -> Callable[[], object]:
    return _trainer(gan, device).step


def _saved_bytes(forward: Callable[[], object]) -> int:
    """What a forward pass keeps for the backward one, which needs about half as much again."""
    sizes: dict[int, Tensor] = {}

    def note(tensor: Tensor) -> Tensor:
        return sizes.setdefault(id(tensor), tensor)

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        forward()
    return int(1.5 * sum(tensor.nbytes for tensor in sizes.values()))


def _mixing(weights: int, device: str) -> Callable[[], object]:
    vector = torch.zeros(weights, device=device)
    mixer = AndersonMixer([vector], _TRIAL_ROWS, restart=False)

    def step() -> None:
        vector.add_(1)
        mixer.step()

    for _ in range(_TRIAL_ROWS):
        step()
    return step


def _scoring(gan: GAN, inception: bool, device: str) -> Callable[[], object]:
    from torchvision.models import inception_v3  # the same arithmetic, with no weights to fetch

    trainer, shape = _trainer(gan, device), (gan.networks.channels, *[gan.networks.size] * 2)
    network = inception_v3(init_weights=False) if inception else Classifier(shape[0], 10)
    network.to(device, memory_format=layout(device)).eval()  # type: ignore[call-overload]
    images = torch.zeros(10, *((3, 299, 299) if inception else shape))
    return torch.no_grad()(lambda: (next(trainer.sample(10)), network(images.to(device))))


def gans(p: Any, data_dir: Path, device: str) -> Needs:
    cifar = "cifar10", p.cifar_data, p.cifar_size, p.cifar_widths, p.table_sizes[0]
    celeba = "celeba", p.celeba_data, p.celeba_size, p.celeba_widths, p.table_sizes[1]
    work = []
    for objective, (table, name, size, widths, rows) in (
        ("WGAN-GP", cifar),
        ("WGAN-GP", celeba),
        ("SNGAN", cifar),
    ):
        count, channels = data.shape(name, data_dir)
        noise: Any = _Noise(channels)
        gan = GAN(objective, ResNet(table, size, channels, tuple(widths)), noise, p.batch_size)
        empty = _trainer(gan, "meta")
        weights = sum(weight.numel() for weight in empty.networks.parameters())
        state = 4 * weights * (2 * rows + _VECTORS)
        sizes = count * channels * size**2, state + _saved_bytes(empty._losses), state
        scored = 3 * p.checks * p.samples / 10
        work += [
            Work(
                objective,
                3 * p.seeds,
                p.steps * _EVALUATIONS / 3,
                partial(_training, gan, device),
                *sizes,
            ),
            Work(
                "mixing",
                p.seeds,
                p.steps * rows / (2 * _TRIAL_ROWS),
                partial(_mixing, weights, device),
            ),
            Work("scoring", p.seeds, scored, partial(_scoring, gan, p.inception != "off", device)),
        ]
    needs = data.presence({p.cifar_data, p.celeba_data}, data_dir)
    downloads = list(needs.downloads)
    if p.inception == "auto" and not any(data_dir.glob("weights-inception-*.pth")):
        downloads.append(f"Inception's weights are missing: a run downloads them to {data_dir}")
    fetch: list[Callable[[], object]] = [
        *needs.fetch,
        partial(find_inception, p.inception, data_dir),
    ]
    return replace(needs, work=work, downloads=downloads, fetch=fetch)


def _update(p: Any, device: str) -> Callable[[], object]:
    model, objective = ConvNet(p.widths).to(device), FiniteMax(0.4)
    indices = torch.arange(p.batch_size, device=device)
    batch = Batch(torch.rand(p.batch_size, 1, 28, 28, device=device), indices % 10, indices)
    precision = fastest_precision(device) if p.attack_precision == "auto" else p.attack_precision
    frozen = model.frozen(getattr(torch, precision))
    adversary = Adversary(frozen, 0.4, p.attack_steps, 0.1, torch.Generator())
    return lambda: objective.loss(model, batch, adversary, {}).backward()


def robust(p: Any, data_dir: Path, device: str) -> Needs:
    with torch.device("meta"):
        model, attacked = ConvNet(p.widths), torch.zeros(10 * p.batch_size, 1, 28, 28)
    state = 4 * sum(weight.numel() for weight in model.parameters()) * (2 * p.table_size + _VECTORS)
    images = 4 * 28**2 * data.shape(p.data, data_dir)[0]
    # In updates of a ten-target row, which takes nine gradients an image at each attack step.
    heavy = len({"finite-max", "smoothed-gda", "gda-am"} & {*p.rows})
    training = (heavy + (len(p.rows) - heavy) / 5) * p.updates
    tests = 43 * p.test_images + 3 * p.strong_steps * p.strong_restarts * p.strong_images
    testing = len(p.rows) * tests / (9 * p.attack_steps * p.batch_size)
    sizes = images, images + state + _saved_bytes(lambda: model(attacked)), state
    work = Work(
        "rows",
        len(p.rows) * p.seeds,
        (training + testing) / len(p.rows),
        partial(_update, p, device),
        *sizes,
    )
    return replace(data.presence({p.data}, data_dir), work=[work])
