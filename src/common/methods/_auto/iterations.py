"""The two iterations that `projected` restarts.

Each takes `count` more iterations from `state["point"]`, with `state["step"]` times `rates` as the
coordinates' step sizes. It returns its best feasible point, and how far a step moves from there.
"""

import math

import torch
from torch import Tensor

from common.games._oracle import Oracle, X, Y
from common.linalg.vectors import epsilon, norm
from common.methods._method import State

_SAFETY = 0.9
_GROWTH = 1.1
_ATTEMPTS = 60


def halpern(game: Oracle, state: State, rates: Tensor, count: int) -> tuple[Tensor, float]:
    """With T a primal-dual hybrid gradient step, z <- a mixture of the anchor and 2 T(z) - z.

    It is for a bilinear game, and evaluates it at points that are not feasible. It hands over to
    extragradient as soon as the game turns out to be anything else.
    """
    z, anchor, roots = state["point"], state["anchor"], rates.sqrt()
    before: tuple[Tensor, Tensor] | None = None
    for _ in range(count):
        (x, y), (rate_x, rate_y) = game.split(z), game.split(state["step"] * _SAFETY * rates)
        for_x = game.field(z, X)
        new_x = game.project(x.addcmul(rate_x, for_x, value=-1), X)
        reflected = x.lerp(new_x, 2)
        for_y = game.field(torch.cat((reflected, y)), Y)
        new_y = game.project(y.addcmul(rate_y, for_y, value=-1), Y)
        stepped, asked = (
            torch.cat((new_x, new_y)),
            (torch.cat((reflected, y)), torch.cat((for_x, for_y))),
        )
        if before is not None and not _still_bilinear(game, state, roots, before, asked):
            state.update(
                point=state.get("shown", anchor), anchor=state.get("shown", anchor), count=0
            )
            return extragradient(game, state, rates, count)
        before, move = asked, stepped - z
        state["count"] += 1
        z = z.add(move, alpha=2).lerp(anchor, 1 / (state["count"] + 1))
    state["point"] = z
    return stepped, norm(move / roots) / state["step"]


def _still_bilinear(
    game: Oracle,
    state: State,
    roots: Tensor,
    before: tuple[Tensor, Tensor],
    now: tuple[Tensor, Tensor],
) -> bool:
    """A bilinear field turns at right angles to every move. PDLP's test also bounds the step."""
    move, change = (now[0] - before[0]) / roots, (now[1] - before[1]) * roots
    products = [part.sum() for part in game.split(move * change)]
    lengths = map(torch.norm, (move, change, now[0] / roots, now[1] * roots))
    on_x, on_y, moved, changed, size, force = torch.stack([*products, *lengths]).tolist()
    rounding = 1e3 * epsilon(move) * (size / state["step"] + force) * moved
    state["bilinear"] = abs(on_x + on_y) <= epsilon(move) ** 0.5 * moved * changed + rounding
    if state["bilinear"] and abs(on_x) > rounding:
        state["longest"] = min(state.get("longest", math.inf), moved**2 / (2 * abs(on_x)))
        state["step"] = min(state["step"], state["longest"])
    return state["bilinear"]


def extragradient(game: Oracle, state: State, rates: Tensor, count: int) -> tuple[Tensor, float]:
    """With the longest step over which the field changes less than the point does, and a mean."""
    z, roots = state["point"], rates.sqrt()
    field = state["field"] if "field" in state else game.field(z)
    for _ in range(count):
        for _ in range(_ATTEMPTS):
            step = state["step"]
            ahead = game.project(z.addcmul(rates, field, value=-step))
            there = _field_or_nan(game, ahead)
            move, change = norm((ahead - z) / roots), norm((there - field) * roots)
            limit = _SAFETY * move / change if move and change else math.inf
            if move <= 10 * epsilon(z) * norm(z / roots):  # too short to tell anything
                break
            state["step"] = (
                min(_GROWTH * step, max(0.9 * limit, step / 10)) if change < math.inf else step / 10
            )
            if step <= limit:
                following = game.project(z.addcmul(rates, there, value=-step))
                if math.isfinite(norm(arrival := _field_or_nan(game, following))):
                    z, field = following, arrival
                    state["weight"] = state.get("weight", 0.0) + step
                    state["mean"] = state.get("mean", ahead).lerp(ahead, step / state["weight"])
                    break
                state["step"] = step / 10
    state.update(point=z, field=field, count=state["count"] + count)

    def error(point: Tensor, gradient: Tensor) -> tuple[Tensor, float]:
        stepped = game.project(point.addcmul(rates, gradient, value=-state["step"]))
        return point, norm((stepped - point) / roots) / state["step"]

    mean = game.project(state["mean"]) if "mean" in state else z
    return min(error(z, field), error(mean, game.field(mean)), key=lambda pair: pair[1])


def _field_or_nan(game: Oracle, z: Tensor) -> Tensor:
    try:
        return game.field(z)
    except FloatingPointError:  # how a training loop's closure reports NaN
        return z * math.nan
