"""Test accuracy under the paper's attacks and under a strong one, always in float32."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from common.datasets import ImageData
from common.experiments.robust.attacks import (
    BlindAttackWarning,
    fgsm,
    misclassified,
    pgd40,
    predicted_labels,
    strong,
)
from common.experiments.robust.digits import load_digits
from common.models.convnet import ConvNet
from common.models.devices import true_float32
from common.repro import experiment

__all__ = ["paper_protocol", "strong_protocol"]

_ROUNDING = 0.1  # an attack follows the gradient's sign, which rounding can turn


@contextmanager
def _strictly() -> Iterator[None]:
    """A blind attack is an error here: a cached accuracy would outlive the warning."""
    with true_float32(), warnings.catch_warnings(action="error", category=BlindAttackWarning):
        yield


@_strictly()
@experiment(outliers=_ROUNDING)
def paper_protocol(
    data: ImageData,
    weights: dict[str, Tensor],
    radii: Sequence[float],
    count: int,
    device: str = "cpu",
) -> dict[str, Any]:
    """Which of the first `count` test images the network gets right.

    Returns boolean tensors: `clean` is (count,); `fgsm` and `pgd40` have a row for each radius.
    """
    images, labels = load_digits(data, "test", count, device)
    network = _restore(weights, device)

    def correct(attacked: Tensor) -> Tensor:
        return ~misclassified(network, attacked, labels).cpu()

    ends = pgd40(network, images, labels, radii)
    return {
        "clean": correct(images),
        "fgsm": torch.stack([correct(fgsm(network, images, labels, r)) for r in radii]),
        "pgd40": torch.stack([correct(ends[r]) for r in radii]),
    }


@_strictly()
@experiment(outliers=_ROUNDING)
def strong_protocol(
    data: ImageData,
    weights: dict[str, Tensor],
    radii: Sequence[float],
    count: int,
    steps: int,
    restarts: int,
    seed: int,
    device: str = "cpu",
    shown: int = 10,
) -> dict[str, Any]:
    """Which of the first `count` test images withstand every restart of the strong attack.

    `correct` has a row for each radius. `examples` holds the first `shown` attacked images at
    each radius, and `predictions` the labels that the network gives them.
    """
    images, labels = load_digits(data, "test", count, device)
    network = _restore(weights, device)
    generator = torch.Generator().manual_seed(seed)
    attacked, examples, predictions = images, {}, {}
    for radius in sorted(radii):
        # `strong` returns an image that it fails on unchanged, and one already fooled at once, so
        # each radius keeps the successes of the smaller ones and attacks only what is left.
        attacked = strong(
            network, attacked, labels, radius, steps=steps, restarts=restarts, generator=generator
        )
        examples[radius] = attacked[:shown].cpu()
        predictions[radius] = predicted_labels(network, attacked).cpu()
    predicted = torch.stack([predictions[r] for r in radii])
    return {
        "correct": predicted == labels.cpu(),
        "examples": torch.stack([examples[r] for r in radii]),
        "predictions": predicted[:, :shown].clone(),
    }


def _restore(weights: dict[str, Tensor], device: str) -> Callable[[Tensor], Tensor]:
    with torch.device("meta"):  # no first weights, so no random numbers are drawn
        model = ConvNet([len(weights[f"{layer}.bias"]) for layer in ("conv1", "conv2", "dense1")])
    model.load_state_dict(weights, assign=True)
    return model.to(device).frozen()
