"""What a player's feasible set is like. Only its projection is known, so that is probed."""

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import Oracle, Player
from common.games.projections import simplex
from common.linalg.vectors import epsilon, from_host, safe_norm


def is_separable(game: Oracle, z: Tensor, player: Player) -> bool:
    """Whether the projection treats each coordinate alone, so that each may have its own step."""
    centre, random = game.part(z, player), np.random.default_rng(0)
    if player not in game._projections or len(centre) == 1:
        return True
    for reach in (1.0, 1e-9, 1e-3, 1e3, 1e9, 1e18):
        for _ in range(4):
            a, b, coin = from_host(random.standard_normal((3, len(centre))), z)
            a, b, coin[0], coin[-1] = centre + reach * a, centre + reach * b, 1, -1
            apart = game.project(a, player).where(coin > 0, game.project(b, player))
            if not torch.equal(game.project(a.where(coin > 0, b), player), apart):
                return False
    return True


def has_fixed_sum(game: Oracle, z: Tensor, player: Player) -> bool:
    """Whether a constant added to the player's gradient changes nothing, as on a simplex."""
    point = game.project(game.part(z, player), player)
    size = safe_norm(point)
    shifted = (game.project(point + shift, player) for shift in (size, -size))
    return size > 0 and all(_alike(each, point) for each in shifted)


def is_simplex(game: Oracle, z: Tensor, player: Player) -> bool:
    """Whether the set is all the non-negative vectors with the sum that the feasible z has."""
    point = game.part(z, player)
    total, noise = point.sum().item(), np.random.default_rng(0).standard_normal(len(point))
    probes = (reach * from_host(noise, z) for reach in (10, -10, 1, 1 / len(point)))
    return total > 0 and all(
        _alike(game.project(total * probe, player), total * simplex(probe)) for probe in probes
    )


def _alike(a: Tensor, b: Tensor) -> bool:
    return safe_norm(a - b) <= epsilon(a) ** 0.5 * safe_norm(b)


def weighted_simplex(v: Tensor, rates: Tensor, total: float) -> Tensor:
    """The point t >= 0 with sum `total` that has the least sum of (t - v)² / rates."""
    order = (v / rates).argsort(descending=True)
    sums = rates[order].cumsum(0)
    for _ in range(2):  # large entries swallow the total the first time
        v = v - rates * ((v[order].cumsum(0) - total) / sums).max()
    v = v.clamp(min=0)
    return v * (total / v.sum())
