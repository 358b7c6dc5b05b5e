"""A GAN on points as a problem for a race, through autograd and PyTorch's own modules."""

import math
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from common.comparison import Training
from common.datasets.points import Distribution
from common.experiments.point_gan.game import PointGAN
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


def point_problem(gan: PointGAN, lr: float, evaluations: int, device: str) -> Training:
    setup = _Setup(gan, gan.device_for(device))
    return Training(
        setup,
        lr,
        max_evaluations=evaluations,
        keep=setup.picture,
        measure="missing mass",
        device=setup.device,
    )


@dataclass(frozen=True)
class _Setup:
    gan: PointGAN
    device: str = field(compare=False)

    def __call__(self, seed: int) -> tuple[Any, ...]:
        gan, count = self.gan, self.gan.batch_size
        G, D = (self._there(each.build()) for each in (gan.generator, gan.discriminator))

        def loss(movers: str = "both") -> Any:
            with torch.set_grad_enabled(movers != "y"):
                fake = self._generate(G, count)
            if movers == "x":
                on_fake = D(fake)
                return (
                    -softplus(on_fake) if gan.loss == "zero-sum" else softplus(-on_fake)
                ).mean(), None
            real = self._there(gan.data.sample(count, torch.default_generator))
            on_real, on_fake = D(torch.cat((real, fake))).chunk(2)
            mistakes = (softplus(-on_real) + softplus(on_fake)).mean()
            if gan.loss == "zero-sum":
                return -mistakes if movers == "both" else (None, mistakes)
            if gan.loss == "leaking":
                mistakes = mistakes + softplus(-D(self._generate(G, count))).mean()
            return softplus(-on_fake).mean() if movers == "both" else None, mistakes

        return G, D, loss, lambda: missing_mass(self._points(G), gan.data)

    def picture(self, generator: nn.Module, discriminator: nn.Module) -> dict[str, Any]:
        points = self._points(generator)
        found = scores(points, self.gan.data)
        return {
            "modes": found["modes"],
            "good": found["good"],
            "points": points[:_DRAWN].half().numpy(),
        }

    @torch.no_grad()
    def _points(self, generator: nn.Module) -> Tensor:
        return self._generate(generator, _SCORED).cpu().float()

    def _generate(self, generator: nn.Module, count: int) -> Tensor:
        return generator(self._there(torch.randn(count, self.gan.generator.widths[0])))

    def _there(self, value: Any) -> Any:
        return value.to(self.device, torch.float64 if self.gan.double_precision else torch.float32)
