"""Measurements on the GANs that learn a density in the plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common.datasets.points import Distribution
from common.experiments.point_gan import PointGAN, Trainer
from common.methods import Method
from common.metrics.points import scores
from common.optim import AndersonMixer


def score_snapshots(samples: Sequence[Tensor], data: Distribution) -> dict[str, np.ndarray]:
    """Each of `scores` as a (seeds, snapshots) array, from each seed's snapshots."""
    found = [[scores(points, data) for points in snapshots] for snapshots in samples]
    return {name: np.array([[one[name] for one in row] for row in found]) for name in found[0][0]}


def mixing_corrections(
    gan: PointGAN, method: Method, seed: int, *, steps: int, device: str = "cpu", **mixing: Any
) -> Tensor:
    """At each step, how far mixing moves the weights, in lengths of `method`'s own step.

    `mixing` goes to `AndersonMixer`. Steps after a divergence are NaN.
    """
    trainer = Trainer(gan, method, [seed], device)
    mixer, corrections = AndersonMixer(trainer.networks, **mixing), torch.full([steps], torch.nan)
    for step in range(steps):
        before = trainer.weights()
        try:
            trainer.step(step)
            plain = trainer.weights()
            mixer.step()
        except FloatingPointError:
            break
        corrections[step] = torch.dist(trainer.weights(), plain) / torch.dist(plain, before)
    return corrections
