"""`Auto` with constraints: a first-order method that restarts, in units that it chooses.

Restarts, the balance between the players and the scaling follow Applegate et al., "Practical
Large-Scale Linear Programming using Primal-Dual Hybrid Gradient". The iteration on a bilinear game
is that of Lu and Yang, "Restarted Halpern PDHG for Linear Programming".

The state holds points in the game's own variables, and `_rates` gives each coordinate's step size.
"""

import math

import numpy as np
import torch
from torch import Tensor

from common.games._curvature import own_curvature
from common.games._oracle import Oracle, Player, X, Y
from common.linalg.vectors import epsilon, from_host, norm, operator_norm
from common.methods._auto import iterations
from common.methods._auto.units import InUnits, equilibrate
from common.methods._method import State

_SUFFICIENT, _NECESSARY, _LONG = 0.2, 0.8, 0.36
_MOST_REBALANCING = math.log(100)
_FIRST_RESCALING = 100
_MOST_GROWTH = 1.5


def step(game: Oracle, z: Tensor, state: State) -> Tensor:
    if "shown" not in state or not torch.equal(z, state["shown"]):
        _begin(game, game.project(z), state)
    run = iterations.halpern if state["bilinear"] else iterations.extragradient
    count = min(4 + state["total"] // 20, 20)
    candidate, error = run(game, state, _rates(game, state), count)
    state["total"] += count

    first, last, state["error"] = state.setdefault("first_error", error), state["error"], error
    stalled = _NECESSARY * first >= error > last
    if error <= _SUFFICIENT * first or stalled or state["count"] >= _LONG * state["total"]:
        _rebalance(game, candidate - state["anchor"], state)
        if state["total"] >= state["review"]:
            _review(game, candidate, state)
        if not state["bilinear"]:
            _respect_curvature(game, candidate, state)
        elif "longest" in state:  # constraints may hide the matrix's largest singular values
            state["step"] = min(state.pop("longest"), _MOST_GROWTH * state["step"])
        _restart(candidate, state)
    state["shown"] = candidate
    return candidate


def _begin(game: Oracle, z: Tensor, state: State) -> None:
    separate = [str(player) for player in (X, Y) if _is_separable(game, z, player)]
    state.update(total=0, separate=separate, bilinear=True, balance=1.0, units=torch.ones_like(z))
    field = _rescale(game, z, state)
    # PDLP's first guess: a player that feels the greater force takes the shorter steps.
    x, y = (norm(part) for part in game.split(field * state["units"]))
    state["balance"] = min(max(x / y, 1e-3), 1e3) if x and y and state["bilinear"] else 1.0
    _restart(z, state)


def _restart(z: Tensor, state: State) -> None:
    state.update(anchor=z, point=z, count=0, error=math.inf)
    for key in ("first_error", "mean", "weight", "field"):
        state.pop(key, None)


def _rates(game: Oracle, state: State) -> Tensor:
    return game.scale((1 / state["balance"], state["balance"]), state["units"].square())


def _rebalance(game: Oracle, move: Tensor, state: State) -> None:
    """A player that has had further to go gets the longer steps."""
    x, y = (norm(part) for part in game.split(move / state["units"]))
    sizes = [norm(part) for part in game.split(state["anchor"] / state["units"])]
    if all(
        100 * epsilon(move) * size < length < math.inf
        for size, length in zip(sizes, (x, y), strict=True)
    ):
        gap = math.log(y / x / state["balance"]) / 2
        state["balance"] *= math.exp(min(max(gap, -_MOST_REBALANCING), _MOST_REBALANCING))


def _respect_curvature(game: Oracle, z: Tensor, state: State) -> None:
    """A player's own curvature caps its step, so more weight for it only holds back the other."""
    local, (x, y) = InUnits(game, state["units"]).seen(game.linearize(z)), game.split(z)
    own_x, own_y = (operator_norm(own_curvature(local, p), v, 3) for p, v in ((X, x), (Y, y)))
    coupling = operator_norm(lambda v: local.response(Y, local.response(X, v)), y, 2) ** 0.5
    if not 0 < coupling < math.inf:
        coupling = 1e-3 * max(own_x, own_y) or 1.0
    low = min(own_x / coupling, 1e3) / 2
    high = 2 / min(own_y / coupling, 1e3) if own_y else math.inf
    state["balance"] = (low * high) ** 0.5 if low > high else min(max(state["balance"], low), high)


def _review(game: Oracle, z: Tensor, state: State) -> None:
    """A game that is not bilinear may have changed since its units were chosen."""
    state["review"] = 4 * state["total"]
    if not state["bilinear"]:
        _rescale(game, z, state)


def _rescale(game: Oracle, z: Tensor, state: State) -> Tensor:
    """Choose the units and the step size at z, and return the field there."""
    local, separate = game.linearize(z), [*map(Player, state["separate"])]
    units = state["units"] = equilibrate(
        game, local, state["units"], separate, 4 if separate else 1
    )
    scaled = InUnits(game, units).seen(local)
    slope = operator_norm(scaled.jacobian, z)
    if state["bilinear"]:
        probe = from_host(np.random.default_rng(0).standard_normal(len(z)), z)
        own = max(norm(scaled.hessian(p, p, p, game.part(probe, p))) for p in (X, Y))
        state["bilinear"] = local.zero_sum and own <= epsilon(z) ** 0.6 * slope * norm(probe)
    state.update(
        step=1 / slope if 0 < slope < math.inf else 1.0,
        review=_FIRST_RESCALING + 4 * state["total"],
    )
    return local.field


def _is_separable(game: Oracle, z: Tensor, player: Player) -> bool:
    """Whether the projection treats each coordinate alone, so that each may have its own step."""
    centre, random = game.part(z, player), np.random.default_rng(0)
    if player not in game._projections or len(centre) == 1:
        return True
    for reach in (1e-9, 1e-3, 1.0, 1e3, 1e9):
        for _ in range(4):
            a, b, coin = from_host(random.standard_normal((3, len(centre))), z)
            a, b, coin[0], coin[-1] = centre + reach * a, centre + reach * b, 1, -1
            apart = game.project(a, player).where(coin > 0, game.project(b, player))
            if not torch.equal(game.project(a.where(coin > 0, b), player), apart):
                return False
    return True
