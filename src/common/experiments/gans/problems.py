"""The GDA-AM paper's two GANs of CIFAR-10, or of what stands in for it, for a race."""

import contextvars
import math
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import torch
from torch import Tensor, nn

from common.comparison import Training
from common.datasets import ImageData, find_images
from common.experiments.gans.scoring import reference_for, train_classifier
from common.experiments.gans.trainer import GAN, Trainer
from common.methods import GDA
from common.metrics import image_scores
from common.metrics.image_scores import BATCH_SIZE, Scorer, Statistics
from common.metrics.inception import read_inception
from common.models.resnet import GAINS, ResNet

_DRAWN = 16


def _problem(objective: str, p: Any) -> Training:
    sizes = p.cifar_size, tuple(p.cifar_widths), p.batch_size, p.penalty, p.samples
    judge = p.inception, p.classifier_steps
    setup = _Setup(objective, p.cifar_data, *sizes, *judge, p.device, p.data_dir, tuple(p.gains))
    return Training(
        setup,
        float(f"{math.sqrt(math.prod(p.lr)):.1g}"),
        max_evaluations=(1 + p.critic_steps) * p.steps,
        critic_steps=p.critic_steps,
        checks=p.checks,
        keep=_picture,
        measure="classifier distance" if p.inception == "off" else "Inception distance",
        device=p.device,
    )


wgan_gp, sngan = partial(_problem, "WGAN-GP"), partial(_problem, "SNGAN")


@dataclass(frozen=True)
class _Setup:
    objective: str
    images: str
    size: int
    widths: tuple[float, float]
    batch_size: int
    penalty: float
    samples: int
    inception: str
    classifier_steps: int
    device: str = field(compare=False)
    data_dir: str = field(compare=False)
    gains: tuple[float, float, float] = GAINS

    judge_varies = True  # another processor trains a classifier whose scores differ by 5% or more

    def __call__(self, seed: int) -> tuple[Any, ...]:
        data = find_images(self.images, self.data_dir)
        networks = ResNet(
            "cifar10", self.size, data.load("train", self.size)[0].shape[1], self.widths
        )
        gan = GAN(self.objective, networks, data, self.batch_size, self.penalty, gains=self.gains)
        gan.check_on(self.device)
        trainer = Trainer(gan, GDA(1), seed, self.device)  # for its networks and its batches
        trainer.random = None  # type: ignore[assignment]
        G, D = trainer.networks
        # Running statistics would belong to a method's trial points, or to weights not averaged.
        torch.func.replace_all_batch_norm_modules_(G)
        # In a context of its own it keeps no checkpoints, which a run would take for its own.
        network, reference = contextvars.Context().run(
            _judge, self, data, self.device, self.data_dir
        )

        def distance() -> float:
            batches = [_sample(G) for _ in range(math.ceil(self.samples / BATCH_SIZE))]
            return image_scores.scores(network, batches, reference, self.device)["distance"]

        return G, D, lambda movers="both": gan.losses((G, D), movers, *trainer.draw()), distance


@lru_cache(maxsize=1)
def _judge(
    setup: _Setup, data: ImageData, device: str, data_dir: str
) -> tuple[nn.Module, Statistics]:
    if setup.inception == "off":
        scorer = Scorer(train_classifier(data, setup.size, setup.classifier_steps)["weights"])
    else:
        scorer = Scorer(**read_inception(setup.inception, data_dir))
    images = data.load("train", setup.size)[0]
    return scorer.network(device), reference_for(scorer, images, setup.samples, device)


@torch.no_grad()
def _sample(generator: Any) -> Tensor:
    first = generator[0]
    images = generator(torch.randn(BATCH_SIZE, first.in_features).to(first.weight))
    return (127.5 * (images + 1)).round().to(torch.uint8)


def _picture(generator: nn.Module, discriminator: nn.Module) -> dict[str, Any]:
    return {"images": _sample(generator)[:_DRAWN].cpu().numpy()}
