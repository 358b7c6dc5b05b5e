"""What notebook 05 will need, for `--dry-run` and the checks before a run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from common import methods
from common.experiments import image_needs
from common.experiments.gans.training import GAN, Trainer
from common.metrics.image_scores import find_inception
from common.models.classifier import Classifier
from common.models.devices import layout
from common.models.resnet import ResNet
from common.optim import AndersonMixer
from common.repro.needs import Needs, Work

_TRIAL_ROWS = 8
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


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    cifar = "cifar10", p.cifar_data, p.cifar_size, p.cifar_widths, p.table_sizes[0]
    celeba = "celeba", p.celeba_data, p.celeba_size, p.celeba_widths, p.table_sizes[1]
    work = []
    for objective, (table, name, size, widths, rows) in (
        ("WGAN-GP", cifar),
        ("WGAN-GP", celeba),
        ("SNGAN", cifar),
    ):
        count, channels = image_needs.shape(name, data_dir)
        noise: Any = _Noise(channels)
        gan = GAN(objective, ResNet(table, size, channels, tuple(widths)), noise, p.batch_size)
        empty = _trainer(gan, "meta")
        weights = sum(weight.numel() for weight in empty.networks.parameters())
        state = 4 * weights * (2 * rows + image_needs.VECTORS)
        sizes = count * channels * size**2, state + image_needs.saved_bytes(empty._losses), state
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
    found = image_needs.presence({p.cifar_data, p.celeba_data}, data_dir)
    downloads = list(found.downloads)
    if p.inception == "auto" and not any(data_dir.glob("weights-inception-*.pth")):
        downloads.append(f"Inception's weights are missing: a run downloads them to {data_dir}")
    fetch: list[Callable[[], object]] = [
        *found.fetch,
        partial(find_inception, p.inception, data_dir),
    ]
    return replace(found, work=work, downloads=downloads, fetch=fetch)
