"""The time that a training step of an image GAN takes."""

import math
import time
from functools import partial
from typing import Any

import torch
from torch import Tensor

from common.datasets import ImageData
from common.experiments._shared import REFUSALS, reason_of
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
    gan: GAN, methods: dict[str, Method], steps: int, device: str, graphs: bool = False
) -> dict[str, list[float]]:
    """Seconds for each step. The methods take turns, so a change in load hits them all alike.

    Untimed steps come first: a trivial game fills any Anderson table, and two real ones warm up.
    A method that cannot play, or that diverges, has NaN. With `graphs`, one whose gradients were
    not replayed is left out.
    """
    trainers = {name: Trainer(gan, method, 0, device, graphs) for name, method in methods.items()}
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    for turn in range(-1, steps):
        for name, trainer in list(trainers.items()):
            try:
                if turn < 0:
                    _warm_up(trainer, getattr(methods[name]._core(), "table_size", 0))
                    continue
                start = time.perf_counter()
                _finish_step(trainer)
                seconds[name].append(time.perf_counter() - start)
            except (FloatingPointError, *REFUSALS) as error:
                reason_of(error, first_step=turn < 0)
                seconds[name] = [math.nan] * steps
                del trainers[name]
    replayed = {name for name, each in trainers.items() if each.replayed and each.replayed.active}
    return {name: own for name, own in seconds.items() if name in replayed or not graphs}


def time_on(gan: GAN, methods: dict[str, Method], steps: int, device: str) -> dict[str, Any]:
    """`time_steps` as "seconds", with the kind of "device" and the "precision" used.

    Those steps are ordinary PyTorch calls. On CUDA, "replayed" has the times with graphs.
    """
    clock = {
        "seconds": time_steps(gan, methods, steps, device),
        "device": torch.device(device).type,
        "precision": gan.precision_on(device),
    }
    if clock["device"] == "cuda":
        clock["replayed"] = time_steps(gan, methods, steps, device, graphs=True)
    return clock


def _warm_up(trainer: Trainer, table_size: int) -> None:
    for group in trainer.optimizer.param_groups:
        if "lr" in group:  # none that diverges; only an inner solve's cost depends on it
            group["lr"] = min(group["lr"], 1e-5)
    for _ in range(table_size):
        trainer.optimizer.step(partial(_trivial_loss, trainer))
    for _ in range(2):
        _finish_step(trainer)


def _trivial_loss(trainer: Trainer) -> Tensor:
    x, y = (next(network.parameters()).mean() for network in trainer.networks)
    return x * y


def _finish_step(trainer: Trainer) -> None:
    trainer.step()
    next(trainer.generator.parameters()).flatten()[0].item()  # waits for a GPU's queue
