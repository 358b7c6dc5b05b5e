"""What `diagnose` costs: Jacobian products on the image GANs, and memory in vectors."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import torch

from benchmarks.measure import Row, in_a_new_process
from common import diagnose, games, methods
from common.datasets import find_images
from common.experiments.gans.trainer import GAN, Trainer
from common.models.resnet import ResNet

_VARIABLES = 10_000_000


def on_the_image_gans() -> Iterator[Row]:
    digits = find_images("digits", Path())
    networks = ResNet("cifar10", 32, widths=(0.25, 0.25))
    adam = methods.GDA(2e-4, alternating=True, adaptive=methods.Adam((0.0, 0.9)))
    for objective in ("WGAN-GP", "SNGAN"):
        gan = GAN(objective, networks, digits, batch_size=16)
        trainer = Trainer(gan, adam, 0, "cpu")
        trainer.images = trainer.images.expand(-1, 3, -1, -1)
        for _ in range(20):
            trainer.step()
        closure = partial(gan.losses, trainer.networks, "both", *trainer.draw())
        found = diagnose(trainer.optimizer, closure)
        size = sum(weight.numel() for weight in trainer.networks.parameters())
        work = f"`diagnose`, k = 10, {objective} with {size:,} weights"
        state = "converged" if found.converged else "**not converged**"
        yield Row(work, "the limit", [found.products], [300], state, 1, "products")


def _diagonal_game(size: int) -> None:
    ranks = torch.arange(1.0, size // 2 + 1).reciprocal()
    game = games.ZeroSum(lambda x, y: (ranks * (x * y + x * x / 3)).sum())
    diagnose(game, 0 * ranks, 0 * ranks)


def memory() -> Iterator[Row]:
    vectors = in_a_new_process(_diagonal_game, _VARIABLES) * 1e9 / (4 * _VARIABLES)
    work = "peak memory of `diagnose`, k = 10, 1e7 variables in float32"
    yield Row(work, "the eigenvectors", [vectors], [20], "", None, "vectors")
