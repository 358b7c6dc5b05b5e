"""How well points in the plane match a distribution."""

import math

import torch
from torch import Tensor

from common.datasets.points import Distribution

__all__ = ["scores", "sliced_wasserstein"]

_DIRECTIONS = 64
_FOUND = 0.1  # of a mode's fair share of the points
_GOOD_DEVIATIONS = 3
_STRAY_DEVIATIONS = 10
_REFERENCE_SEED = 2**31 + 1


def sliced_wasserstein(first: Tensor, second: Tensor) -> float:
    """The mean, over evenly spaced directions, of the 1-Wasserstein distance between projections.

    A shift by d is at distance 2d/π.

    >>> points = torch.tensor([[0.0, 0.0], [1.0, 2.0]])
    >>> round(sliced_wasserstein(points, points + torch.tensor([math.pi, 0])), 2)
    2.0
    """
    if first.shape != second.shape or first.shape[1:] != (2,) or not len(first):
        raise ValueError(
            "first and second must hold equally many points of the plane as rows, "
            f"got shapes {tuple(first.shape)} and {tuple(second.shape)}"
        )
    angles = (torch.arange(_DIRECTIONS).to(first) + 0.5) * math.pi / _DIRECTIONS
    directions = torch.stack((angles.cos(), angles.sin()), dim=1)
    # On a line, the cheapest transport pairs the points in order. NumPy sorts much faster.
    a, b = ((directions @ points.to(first).T).numpy(force=True) for points in (first, second))
    a.sort(axis=1)
    b.sort(axis=1)
    return float(abs(a - b).mean())


def scores(points: Tensor, data: Distribution) -> dict[str, float]:
    """Four measures of `points`, which must be on the CPU.

    - "good": the share that lies within 3 standard deviations of a mode;
    - "stray": the share that lies further than 10 from every mode;
    - "modes": how many modes have good points that make up a tenth of their fair share;
    - "distance": the sliced Wasserstein distance from a fixed sample of the data.

    A point that is not finite is stray, and makes the distance infinite.
    """
    reference = data.sample(len(points), torch.Generator().manual_seed(_REFERENCE_SEED))
    distance = sliced_wasserstein(points, reference)
    deviations, mode = data.locate(points)
    shares = torch.bincount(mode[deviations <= _GOOD_DEVIATIONS], minlength=data.modes) / len(
        points
    )
    return {
        "modes": int((shares >= _FOUND / data.modes).sum()),
        "good": shares.sum().item(),
        "stray": 1 - (deviations <= _STRAY_DEVIATIONS).double().mean().item(),
        "distance": math.inf if math.isnan(distance) else distance,
    }
