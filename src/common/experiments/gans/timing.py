"""The time that a training step of an image GAN takes."""

import time
from functools import partial

import torch
from torch import Tensor

from common.datasets import ImageData
from common.experiments.gans.trainer import GAN, Trainer
from common.methods import Method


class Noise(ImageData):
    """Made-up images, for a timing that needs no data set."""

    def __init__(self, channels: int) -> None:
        super().__init__("noise", str(channels), "noise", "")

    def load(self, split: str = "train", size: int | None = None) -> tuple[Tensor, None]:
        shape, random = (64, int(self.checksum), size or 32, size or 32), torch.Generator()
        return torch.randint(256, shape, generator=random, dtype=torch.uint8), None


def time_steps(
    gan: GAN, methods: dict[str, Method], steps: int, device: str
) -> dict[str, list[float]]:
    """Seconds for each step. The methods take turns, so a change in load hits them all alike.

    Untimed steps come first: a trivial game fills any Anderson table, and two real ones warm up.
    """
    trainers = {name: Trainer(gan, method, 0, device) for name, method in methods.items()}
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    for name, trainer in trainers.items():
        for group in trainer.optimizer.param_groups:
            group["lr"] = min(group["lr"], 1e-5)  # no step size that diverges; the cost is the same
        for _ in range(getattr(methods[name], "table_size", 0)):
            trainer.optimizer.step(partial(_trivial_loss, trainer))
        for _ in range(2):
            _finish_step(trainer)
    for _ in range(steps):
        for name, trainer in trainers.items():
            start = time.perf_counter()
            _finish_step(trainer)
            seconds[name].append(time.perf_counter() - start)
    return seconds


def _trivial_loss(trainer: Trainer) -> Tensor:
    x, y = (next(network.parameters()).mean() for network in trainer.networks)
    return x * y


def _finish_step(trainer: Trainer) -> None:
    trainer.step()
    next(trainer.generator.parameters()).flatten()[0].item()  # waits for a GPU's queue
