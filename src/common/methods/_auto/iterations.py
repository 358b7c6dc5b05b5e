"""The two iterations that `projected` restarts.

Each takes `count` more iterations from `state["point"]`, with `state["step"]` times `rates` as the
coordinates' step sizes. It returns its best feasible point, and how far a step moves from there.
"""

import math
import sys

import torch
from torch import Tensor

from common.games._oracle import BOTH, Oracle, Player, X, Y
from common.games._sets import weighted_simplex
from common.linalg.vectors import epsilon, norm
from common.methods._method import State

_SAFETY = 0.9
_GROWTH = 1.1
_ATTEMPTS = 60


def halpern(game: Oracle, state: State, rates: Tensor, count: int) -> tuple[Tensor, float]:
    """With T a primal-dual hybrid gradient step, z <- a mixture of the anchor and 2 T(z) - z.

    It is for a bilinear or quadratic game, and evaluates it at points that are not feasible. A step
    of 1 / (1 / rate + curvature) makes T a proximal step in a player's own quadratic term.
    """
    z, anchor, roots = state["point"], state["anchor"], rates.sqrt()
    curvature, taken_for = state.get("curvature"), None
    before: tuple[Tensor, Tensor] | None = None
    for _ in range(count):
        if taken_for != state["step"]:
            sizes = (taken_for := state["step"]) * _SAFETY * rates
            sizes = sizes if curvature is None else sizes / (1 + sizes * curvature)
            rate_x, rate_y = game.split(sizes)
        x, y = game.split(z)
        for_x = _field_or_nan(game, z, X)
        new_x = project(game, state, x.addcmul(rate_x, for_x, value=-1), rate_x, X)
        reflected = torch.cat((x.lerp(new_x, 2), y))
        for_y = _field_or_nan(game, reflected, Y)
        new_y = project(game, state, y.addcmul(rate_y, for_y, value=-1), rate_y, Y)
        stepped, asked = torch.cat((new_x, new_y)), (reflected, torch.cat((for_x, for_y)))
        if before is not None and not _fits_the_model(game, state, roots, before, asked):
            return stepped, math.nan
        before, move = asked, stepped - z
        state["count"] += 1
        z = z.add(move, alpha=2).lerp(anchor, 1 / (state["count"] + 1))
    state["point"] = z
    return stepped, norm(move / (sizes / _SAFETY / taken_for).sqrt()) / state["step"]


def _fits_the_model(
    game: Oracle,
    state: State,
    roots: Tensor,
    before: tuple[Tensor, Tensor],
    now: tuple[Tensor, Tensor],
) -> bool:
    """A bilinear field turns at right angles to every move. PDLP's test also bounds the step."""
    move, change = (now[0] - before[0]) / roots, (now[1] - before[1]) * roots
    products = [part.sum() for part in game.split(move * change)]
    lengths = map(torch.linalg.vector_norm, (move, change, now[0] / roots, now[1] * roots))
    on_x, on_y, moved, changed, size, force = torch.stack([*products, *lengths]).tolist()
    rounding = 1e3 * epsilon(move) * (size / state["step"] + force) * moved
    # Only a player that has no curvature of its own shows the coupling alone.
    coupled = abs(on_y) if state.get("y_is_linear", True) else 0.0
    if coupled > rounding:
        state["longest"] = min(state.get("longest", math.inf), moved**2 / (2 * coupled))
        state["step"] = min(state["step"], state["longest"])
    if "curvature" in state:
        return changed < math.inf
    return abs(on_x + on_y) <= epsilon(move) ** 0.5 * moved * changed + rounding


def project(game: Oracle, state: State, v: Tensor, rates: Tensor, player: Player = BOTH) -> Tensor:
    """The nearest feasible point, in the metric of `rates`."""
    if not (totals := state.get("simplex_totals")):
        return game.project(v, player)
    if player is BOTH:
        parts = zip(game.split(v), game.split(rates), (X, Y), strict=True)
        return torch.cat([project(game, state, *part) for part in parts])
    if player in totals:
        return weighted_simplex(v, rates, totals[player])
    return game.project(v, player)


def extragradient(game: Oracle, state: State, rates: Tensor, count: int) -> tuple[Tensor, float]:
    """With the longest step over which the field changes less than the point does, and a mean."""
    z, roots = state["point"], rates.sqrt()
    field = state["field"] if "field" in state else game.field(z)
    for _ in range(count):
        for _ in range(_ATTEMPTS):
            step, shorter = state["step"], max(state["step"] / 10, sys.float_info.min)
            ahead = project(game, state, z.addcmul(rates, field, value=-step), rates)
            there = _field_or_nan(game, ahead)
            move, change = norm((ahead - z) / roots), norm((there - field) * roots)
            limit = _SAFETY * move / change if move and change else math.inf
            if not change < math.inf:
                state["step"] = shorter
                continue
            if move <= 10 * epsilon(z) * norm(z / roots):  # too short to tell anything of the step
                limit = step
            else:
                state["step"] = min(_GROWTH * step, max(0.9 * limit, shorter))
            if step <= limit:
                following = project(game, state, z.addcmul(rates, there, value=-step), rates)
                if math.isfinite(norm(arrival := _field_or_nan(game, following))):
                    z, field = following, arrival
                    state["weight"] = state.get("weight", 0.0) + step
                    state["mean"] = state.get("mean", ahead).lerp(ahead, step / state["weight"])
                    break
                state["step"] = shorter
        else:  # no step is short enough
            return z, math.nan
    state.update(point=z, field=field, count=state["count"] + count)

    def error(point: Tensor, gradient: Tensor) -> tuple[Tensor, float]:
        stepped = project(game, state, point.addcmul(rates, gradient, value=-state["step"]), rates)
        return point, norm((stepped - point) / roots) / state["step"]

    mean = game.project(state["mean"]) if "mean" in state else z
    return min(error(z, field), error(mean, game.field(mean)), key=lambda pair: pair[1])


def _field_or_nan(game: Oracle, z: Tensor, player: Player = BOTH) -> Tensor:
    try:
        return game.field(z, player)
    except FloatingPointError:  # how a training loop's closure reports NaN
        return game.part(z, player) * math.nan
