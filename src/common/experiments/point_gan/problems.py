"""A GAN on points as a problem for a race, through autograd and PyTorch's own modules."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from common.comparison import Training
from common.datasets.points import Distribution
from common.metrics.points import scores

_SCORED = 10_000
_DRAWN = 400


def missing_mass(points: Tensor, data: Distribution) -> float:
    """The share of the points that would have to move for each mode to have its fair share.

    A point counts for a mode within 3 standard deviations of it. So blur and dropped modes both
    raise this, from about 0.03 for real points to 1.

    >>> from common.datasets.points import GaussianMixture
    >>> data = GaussianMixture([(0, 0), (4, 0)], deviation=0.1)
    >>> missing_mass(torch.tensor([[0.0, 0.0], [0.0, 0.1], [0.1, 0.0], [2.0, 0.0]]), data)
    0.5
    """
    if not points.isfinite().all():
        return math.nan
    return 1 - data.shares(points).double().clamp(max=1 / data.modes).sum().item()


@dataclass(frozen=True)
class PointSetup:
    """`generator()` and `discriminator()` build the players. The generator minimises
    -log D(fake), or else plays the `zero_sum` game."""

    data: Distribution
    generator: Callable[[], nn.Module]
    discriminator: Callable[[], nn.Module]
    latent_size: int
    batch_size: int
    zero_sum: bool = False
    double_precision: bool = False
    device: str = field(default="cpu", compare=False)

    def problem(self, lr: float, **rules: Any) -> Training:
        about: dict[str, Any] = {"measure": "missing mass", "device": self.device}
        return Training(self, lr, keep=self.picture, **about, **rules)

    def __call__(self, seed: int) -> tuple[Any, ...]:
        G, D = self._there(self.generator()), self._there(self.discriminator())

        def loss(movers: str = "both") -> Any:
            with torch.set_grad_enabled(movers != "y"):
                fake = self._generate(G, self.batch_size)
            if movers == "x":
                return (-softplus(D(fake)) if self.zero_sum else softplus(-D(fake))).mean(), None
            real = self._there(self.data.sample(self.batch_size, torch.default_generator))
            on_real, on_fake = D(torch.cat((real, fake))).chunk(2)
            mistakes = (softplus(-on_real) + softplus(on_fake)).mean()
            if movers == "y":
                return None, mistakes
            return -mistakes if self.zero_sum else (softplus(-on_fake).mean(), mistakes)

        return G, D, loss, lambda: missing_mass(self._points(G), self.data)

    def real(self) -> dict[str, Any]:
        """As `picture`, of the data, and its "score"."""
        points = self.data.sample(_SCORED, torch.Generator().manual_seed(0))
        return self._described(points) | {"score": missing_mass(points, self.data)}

    def picture(self, generator: nn.Module, discriminator: nn.Module) -> dict[str, Any]:
        return self._described(self._points(generator))

    def _described(self, points: Tensor) -> dict[str, Any]:
        found = scores(points, self.data)
        drawn = points[:_DRAWN].half().numpy()
        return {"modes": found["modes"], "good": found["good"], "points": drawn}

    @torch.no_grad()
    def _points(self, generator: nn.Module) -> Tensor:
        return self._generate(generator, _SCORED).cpu().float()

    def _generate(self, generator: nn.Module, count: int) -> Tensor:
        return generator(self._there(torch.randn(count, self.latent_size)))

    def _there(self, value: Any) -> Any:
        return value.to(self.device, torch.float64 if self.double_precision else torch.float32)
