"""Distributions of points that a small GAN can learn."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from common import _checks

__all__ = ["GaussianMixture"]


@dataclass(frozen=True)
class GaussianMixture:
    """Equally likely round Gaussians, each with the standard deviation `deviation`.

    >>> mixture = GaussianMixture([(0, 0), (4, 0)], deviation=0.1)
    >>> mixture.shares(torch.tensor([[0.1, 0.0], [4.0, 0.0], [4.0, 0.2], [2.0, 0.0]]))
    tensor([0.2500, 0.5000])
    """

    centres: Sequence[Sequence[float]]
    deviation: float

    def __post_init__(self) -> None:
        centres = _checks.real_tensor("centres", self.centres)
        if centres.ndim != 2:
            raise ValueError(f"centres must have a row for each mode, got {tuple(centres.shape)}")
        object.__setattr__(self, "centres", tuple(map(tuple, centres.tolist())))
        _checks.number("deviation", self.deviation, _checks.POSITIVE)

    def sample(self, count: int, generator: torch.Generator) -> Tensor:
        """`count` points as rows, on the generator's device."""
        centres = torch.tensor(self.centres, device=generator.device)
        modes = torch.randint(len(centres), (count,), generator=generator, device=generator.device)
        return torch.normal(centres[modes], self.deviation, generator=generator)

    def shares(self, points: Tensor, deviations: float = 3.0) -> Tensor:
        """For each centre, the share of `points` that are nearest to it and within `deviations`."""
        offsets = points[:, None] - points.new_tensor(self.centres)
        distance, mode = offsets.norm(dim=2).min(dim=1)
        near = mode[distance <= deviations * self.deviation]
        return torch.bincount(near, minlength=len(self.centres)) / len(points)
