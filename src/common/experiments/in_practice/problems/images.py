"""A small convolutional GAN with the hinge loss, on handwritten digits of 16 pixels a side."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from common.comparison import Training
from common.datasets import find_images
from common.experiments._shared import seeded
from common.experiments.gans.losses import hinge_loss

_WIDTH, _LATENT_SIZE, _BATCH_SIZE = 24, 16, 32
_SCORED, _DRAWN = 1000, 25
_JUDGE_STEPS = 400


def digits(p: Any) -> Training:
    setup = _Setup(p.device, p.data_dir)
    about: dict[str, Any] = {"measure": "classifier distance", "device": p.device}
    return Training(setup, 2e-3, max_evaluations=p.digit_evaluations, keep=_picture, **about)


@dataclass(frozen=True)
class _Setup:
    device: str = field(compare=False)
    data_dir: str = field(compare=False)

    def __call__(self, seed: int) -> tuple[Any, ...]:
        images, distance = _images(self.data_dir)[0].to(self.device), judge(self.data_dir)
        G, D = (
            network.to(self.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
            for network in (_generator(), _classifier(_WIDTH, 1, lambda: nn.LeakyReLU(0.2)))
        )

        def loss(movers: str = "both") -> Any:
            with torch.set_grad_enabled(movers != "y"):
                fake = _generate(G, _BATCH_SIZE)
            if movers == "x":
                return -D(fake).mean(), None
            real = images[torch.randint(len(images), (_BATCH_SIZE,))]
            on_real, on_fake = D(torch.cat((real, fake))).chunk(2)
            return -on_fake.mean(), hinge_loss(on_real, on_fake)

        return G, D, loss, torch.no_grad()(lambda: distance(_generate(G, _SCORED)))

    def real(self) -> dict[str, Any]:
        """As `_picture`, of the data."""
        images = _images(self.data_dir)[0]
        drawn = torch.randint(len(images), (_SCORED,), generator=torch.Generator().manual_seed(0))
        return {"images": _as_bytes(images[drawn]), "score": judge(self.data_dir)(images[drawn])}


@cache
def judge(data_dir: str) -> Callable[[Tensor], float]:
    """The Fréchet distance of images from the real ones, in the features of a small classifier.

    It is smooth and trains in float64, so that every processor arrives at the same judge, and
    recorded rivals can be held against new runs.
    """
    images, labels = _images(data_dir)
    with seeded(0), torch.enable_grad():
        network = _classifier(8, 10, nn.GELU).double()
        optimizer = torch.optim.Adam(network.parameters())
        for step in range(_JUDGE_STEPS):
            optimizer.param_groups[0]["lr"] = 1e-2 * (1 - step / _JUDGE_STEPS)
            drawn = torch.randint(len(images), (64,))
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(images[drawn].double()), labels[drawn]).backward()
            optimizer.step()

    @torch.no_grad()
    def moments(some: Tensor) -> tuple[Tensor, Tensor]:
        features = network[:-1](some.cpu().double())
        return features.mean(0), features.T.cov()

    mean, covariance = moments(images)

    def distance(some: Tensor) -> float:
        own_mean, own = moments(some)
        overlap = np.sqrt(abs(np.linalg.eigvals((own @ covariance).numpy()))).sum()
        return float((own_mean - mean).square().sum() + (own + covariance).trace() - 2 * overlap)

    return distance


def _images(data_dir: str) -> tuple[Tensor, Any]:
    images, labels = find_images("digits", data_dir).load("train", 16)
    return images / 127.5 - 1, labels


def _generator() -> nn.Sequential:
    # Running statistics would belong to a method's trial points, or to weights not averaged.
    return nn.Sequential(
        nn.Linear(_LATENT_SIZE, 2 * _WIDTH * 4 * 4),
        nn.Unflatten(1, (2 * _WIDTH, 4, 4)),
        nn.BatchNorm2d(2 * _WIDTH, track_running_stats=False),
        nn.ReLU(),
        nn.ConvTranspose2d(2 * _WIDTH, _WIDTH, 4, 2, 1),
        nn.BatchNorm2d(_WIDTH, track_running_stats=False),
        nn.ReLU(),
        nn.ConvTranspose2d(_WIDTH, 1, 4, 2, 1),
        nn.Tanh(),
    )


def _classifier(width: int, outputs: int, activation: Callable[[], nn.Module]) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(1, width, 4, 2, 1),
        activation(),
        nn.Conv2d(width, 2 * width, 4, 2, 1),
        activation(),
        nn.Flatten(),
        nn.Linear(2 * width * 4 * 4, 64),
        activation(),
        nn.Linear(64, outputs),
    )


def _generate(generator: nn.Module, count: int) -> Tensor:
    return generator(torch.randn(count, _LATENT_SIZE).to(next(generator.parameters()).device))


def _picture(generator: nn.Module, discriminator: nn.Module) -> dict[str, Any]:
    return {"images": _as_bytes(_generate(generator, _SCORED))}


def _as_bytes(images: Tensor) -> np.ndarray:
    return (127.5 * (images[:_DRAWN] + 1)).round().byte().cpu().numpy()
