"""Distributions of points that a small GAN can learn."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import torch
from torch import Tensor

from common import _checks

__all__ = ["Distribution", "GaussianMixture", "SwissRoll", "grid", "ring"]


class Distribution(ABC):
    """Round Gaussian noise about a shape that is made of `modes` equally likely parts."""

    @property
    @abstractmethod
    def modes(self) -> int: ...

    @abstractmethod
    def sample(self, count: int, generator: torch.Generator) -> Tensor:
        """`count` points as rows, on the generator's device."""

    @abstractmethod
    def locate(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Each point's distance from the shape, in standard deviations, and its nearest mode."""

    def shares(self, points: Tensor, deviations: float = 3.0) -> Tensor:
        """For each mode, the share of `points` that are nearest to it and within `deviations`."""
        distance, mode = self.locate(points)
        return torch.bincount(mode[distance <= deviations], minlength=self.modes) / len(points)


@dataclass(frozen=True)
class GaussianMixture(Distribution):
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

    @property
    def modes(self) -> int:
        return len(self.centres)

    def sample(self, count: int, generator: torch.Generator) -> Tensor:
        centres = torch.tensor(self.centres, device=generator.device)
        modes = torch.randint(self.modes, (count,), generator=generator, device=generator.device)
        return torch.normal(centres[modes], self.deviation, generator=generator)

    def locate(self, points: Tensor) -> tuple[Tensor, Tensor]:
        distance, mode = _nearest(points, points.new_tensor(self.centres))
        return distance / self.deviation, mode


def ring() -> GaussianMixture:
    """Zhang and Yu's 8 Gaussians of deviation 0.1 on a circle of radius 2."""
    angles = [math.tau * mode / 8 for mode in range(8)]
    return GaussianMixture([(2 * math.cos(angle), 2 * math.sin(angle)) for angle in angles], 0.1)


def grid() -> GaussianMixture:
    """25 Gaussians of deviation 0.05 on a square grid of spacing 2, scaled to unit variance."""
    scale = 2.828
    ticks = [2 * index / scale for index in range(-2, 3)]
    return GaussianMixture(list(product(ticks, ticks)), 0.05 / scale)


@dataclass(frozen=True)
class SwissRoll(Distribution):
    """The spiral t (cos t, sin t), t uniform from 1.5π to 4.5π, with noise 0.25, divided by 7.5.

    It has no separate modes, so 25 equal ranges of t stand in for them.
    """

    modes = 25
    _SCALE = 7.5
    _DEVIATION = 0.25 / _SCALE
    _KNOTS_A_MODE = 40  # they lie at most 0.6 deviations apart

    def sample(self, count: int, generator: torch.Generator) -> Tensor:
        along = torch.rand(count, generator=generator, device=generator.device)
        return torch.normal(self._spiral(along), self._DEVIATION, generator=generator)

    def locate(self, points: Tensor) -> tuple[Tensor, Tensor]:
        knots = self.modes * self._KNOTS_A_MODE
        along = (torch.arange(knots).to(points) + 0.5) / knots
        distance, knot = _nearest(points, self._spiral(along))
        return distance / self._DEVIATION, knot // self._KNOTS_A_MODE

    def _spiral(self, along: Tensor) -> Tensor:
        t = 1.5 * math.pi * (1 + 2 * along[:, None])
        return t * torch.cat((t.cos(), t.sin()), dim=1) / self._SCALE


def _nearest(points: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    # The squared distance, less the point's own squared length. NumPy's argmin is much faster.
    gaps = torch.addmm(targets.square().sum(dim=1), points, targets.T, alpha=-2)
    nearest = torch.from_numpy(gaps.numpy(force=True).argmin(axis=1)).to(points.device)
    return (points - targets[nearest]).norm(dim=1), nearest
