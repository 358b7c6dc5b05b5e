"""The six functions of He et al., "Solve Minimax Optimization by Anderson Acceleration"."""

from types import MappingProxyType

import torch
from torch import Tensor

from common.games._functions import ZeroSum


def _bump(x: Tensor, y: Tensor) -> Tensor:
    return (x - 0.5) * (y - 0.5) + torch.exp(-((x - 0.25) ** 2) - (y - 0.75) ** 2) / 3


def _ridge(x: Tensor, y: Tensor) -> Tensor:
    polynomial = 4 * x**2 - (y - 3 * x + 0.05 * x**3) ** 2 - 0.1 * y**4
    return polynomial * torch.exp(-0.01 * (x**2 + y**2))


def _quadratic(x: Tensor, y: Tensor) -> Tensor:
    return -3 * x**2 - y**2 + 4 * x * y


def _cubic(x: Tensor, y: Tensor) -> Tensor:
    return x**3 / 3 + y**2 + 2 * x * y - 6 * x - 3 * y + 4


def _two_cubes(x: Tensor, y: Tensor) -> Tensor:
    return x**3 - y**3 - 2 * x * y + 6


def _quartic(x: Tensor, y: Tensor) -> Tensor:
    return 2 * x**2 + y**2 + 4 * x * y + 4 / 3 * y**3 - y**4 / 4


# In the order of the paper's Figures 9 to 14.
TWO_VARIABLE = MappingProxyType(
    {
        f.__name__.lstrip("_"): ZeroSum(f)
        for f in (_bump, _ridge, _quadratic, _cubic, _two_cubes, _quartic)
    }
)
