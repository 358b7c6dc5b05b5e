"""The balance between the players: x's steps are divided by it, and y's multiplied.

It aims at the ratio of the distances that y and x have to go, in the units of `state`.
"""

import math

from torch import Tensor

from common.games._curvature import own_curvature
from common.games._oracle import Oracle, Player, X, Y
from common.games._residual import by_player, typical_by_player
from common.linalg.vectors import epsilon, operator_norm, random_signs, safe_norm, without_outliers
from common.methods._auto.units import InUnits
from common.methods._method import State

_MOST_REBALANCING = math.log(100)
_UNBOUNDED = 1e15  # programs write 1e20 for a bound that is not there
_WHEN_ONE_IS_HELD = 10


def first_distances(
    game: Oracle, z: Tensor, field: Tensor, own: tuple[float, float], coupling: float, state: State
) -> tuple[float, float]:
    """How far each must go to cancel the force on the other, or to cross its set if that is less.

    `own` holds the sizes of the players' own Hessians, and `coupling` that of the mixed one.
    """
    force_x, force_y = (_force(game, field, state, player) for player in (X, Y))
    x = force_y / coupling or (force_x / own[0] if own[0] else 0.0)
    y = force_x / coupling or (force_y / own[1] if own[1] else 0.0)
    x, y = math.hypot(x, own[1] * y / coupling), math.hypot(y, own[0] * x / coupling)
    return _within_set(game, z, x, state, X), _within_set(game, z, y, state, Y)


def _force(game: Oracle, field: Tensor, state: State, player: Player) -> float:
    """Without outliers, limits that stand for none, and rounding errors that stand for 0."""
    force = game.part(field, player)
    if (force.abs() < _UNBOUNDED).any():
        force = force * (force.abs() < _UNBOUNDED)
    noise = force.abs().topk(min(2, len(force))).values[-1] / _UNBOUNDED
    if player in state["fixed_sum"]:
        force, noise = force - force.min(), epsilon(force) ** 0.8 * force.min().abs()
    force = force * (force.abs() > noise) * game.part(state["units"], player)
    return safe_norm(without_outliers(force, 1e2))


def _within_set(game: Oracle, z: Tensor, distance: float, state: State, player: Player) -> float:
    point, units = game.part(z, player), game.part(state["units"], player)
    move = random_signs(point) * (distance * units / len(point) ** 0.5 if distance else _UNBOUNDED)
    across = (game.project(point + move, player) - game.project(point - move, player)) / 2
    if not distance and across.abs().max() > _UNBOUNDED / 10:
        return 0.0
    return safe_norm(across / units)


def rebalance(game: Oracle, z: Tensor, state: State) -> None:
    """A player that has had further to go gets the longer steps."""
    units, anchor = state["units"], state["anchor"]
    x, y = by_player(game, (z - anchor) / units).tolist()
    size_x, size_y = typical_by_player(game, anchor / units, factor=10).tolist()
    x_moved, y_moved = x > 100 * epsilon(z) * size_x, y > 100 * epsilon(z) * size_y
    if not (x_moved or y_moved) or not x + y < math.inf:
        return
    if x_moved != y_moved:
        if _is_held(game, z, Y if x_moved else X):
            state["balance"] *= _WHEN_ONE_IS_HELD ** (-1 if x_moved else 1)
            return
        # Its steps may be too short for the float type, so do not shorten them further.
        if not (size_x and size_y) or (size_y / size_x > state["balance"]) != x_moved:
            return
        x, y = size_x, size_y
    gap = math.log(y / x / state["balance"]) / 2
    state["balance"] *= math.exp(min(max(gap, -_MOST_REBALANCING), _MOST_REBALANCING))


def _is_held(game: Oracle, z: Tensor, player: Player) -> bool:
    """Whether even a long step leaves the player where it is."""
    point, force = game.part(z, player), game.field(z, player)
    size = safe_norm(point)
    step = force / (safe_norm(without_outliers(force)) or 1.0) * (size or 1.0)
    return safe_norm(game.project(point - step, player) - point) <= 100 * epsilon(z) * size


def respect_curvature(game: Oracle, z: Tensor, state: State) -> None:
    """A player's own curvature caps its step, so more weight for it only holds back the other."""
    local, (x, y) = InUnits(game, state["units"]).seen(game.linearize(z)), game.split(z)
    own_x, own_y = (operator_norm(own_curvature(local, p), v, 3) for p, v in ((X, x), (Y, y)))
    coupling = operator_norm(lambda v: local.response(Y, local.response(X, v)), y, 2) ** 0.5
    if not 0 < coupling < math.inf:
        coupling = 1e-3 * max(own_x, own_y) or 1.0
    low = min(own_x / coupling, 1e3) / 2
    high = 2 / min(own_y / coupling, 1e3) if own_y else math.inf
    state["balance"] = (low * high) ** 0.5 if low > high else min(max(state["balance"], low), high)
