"""The three densities of notebook 04, with smaller networks."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from common.comparison import Training
from common.datasets import points
from common.experiments.point_gan.problems import PointSetup
from common.methods import Adam
from common.models.mlp import mlp

_WIDTH = 64
_CENTRES, _SPREAD = 1000, 0.01


def gaussians(p: Any) -> Training:
    return _problem(p, points.grid(), _generator_of_clusters)


def ring(p: Any) -> Training:
    return _problem(p, points.ring(), _generator_of_clusters)


def swiss_roll(p: Any) -> Training:
    return _problem(p, points.SwissRoll(), _generator)


def _problem(p: Any, data: points.Distribution, generator: Callable[[], nn.Module]) -> Training:
    setup = PointSetup(data, generator, _discriminator, 2, 256, device=p.device)
    return setup.problem(1e-3, max_evaluations=p.point_evaluations, adaptive=Adam((0.5, 0.999)))


def _generator() -> nn.Module:
    return mlp([2, _WIDTH, _WIDTH, 2], initialise=nn.init.orthogonal_)


def _generator_of_clusters() -> nn.Module:
    return nn.Sequential(_LatentMixture(), _generator())


class _LatentMixture(nn.Module):
    """Narrow noise around one of many learnt centres, since connected noise leaves threads between
    the modes. Gurumurthy et al., "DeLiGAN: Generative Adversarial Networks for Diverse and Limited
    Data"."""

    def __init__(self) -> None:
        super().__init__()
        self.centres = nn.Parameter(torch.randn(_CENTRES, 2))

    def forward(self, noise: Tensor) -> Tensor:
        drawn = torch.randint(_CENTRES, noise.shape[:1]).to(noise.device)
        return self.centres[drawn] + _SPREAD * noise


def _discriminator() -> nn.Module:
    network = mlp([2, _WIDTH, _WIDTH, _WIDTH, 1], initialise=nn.init.orthogonal_)
    for weights in network[0].parameters():  # so that the kinks are spread over the data
        nn.init.normal_(weights)
    return network
