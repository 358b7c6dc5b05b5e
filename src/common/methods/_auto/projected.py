"""`Auto` with constraints: a first-order method that restarts, in units that it chooses.

Restarts, the balance between the players and the scaling follow Applegate et al., "Practical
Large-Scale Linear Programming using Primal-Dual Hybrid Gradient". The iteration on a bilinear game
is that of Lu and Yang, "Restarted Halpern PDHG for Linear Programming".

The state holds points in the game's own variables, and `_rates` gives each coordinate's step size.
Its entry "bilinear" says that the Halpern iteration is in use, on a quadratic game too.
"""

import math
import warnings

import torch
from torch import Tensor

from common.games import _sets
from common.games._curvature import own_curvature
from common.games._oracle import Oracle, Player, X, Y
from common.linalg.vectors import epsilon, random_signs, safe_norm
from common.methods._auto import balance, iterations, quadratic, scaling
from common.methods._method import State

_SUFFICIENT, _NECESSARY, _LONG = 0.2, 0.8, 0.36
_FIRST_STRAGGLERS, _FIRST_RESCALING = 16, 100  # iterations
# The longest step that the moves allow is optimistic, and to overshoot it is costly. So the step
# grows gently at a restart, unless there is ample room.
_GENTLE_GROWTH, _MOST_GROWTH, _AMPLE_ROOM = 1.15, 2.0, 25
_STUCK = (
    "Auto found no step after which the gradient is finite. If it is infinite on the boundary, as "
    "an entropy's is, remove the constraint by a change of variables, such as a softmax."
)


def step(game: Oracle, z: Tensor, state: State) -> Tensor:
    if "shown" not in state or not torch.equal(z, state["shown"]):
        _begin(game, game.project(z), state)
    count = min(4 + state["total"] // 20, 20)
    if state["bilinear"]:
        candidate, error = iterations.halpern(game, state, _rates(game, state), count)
        if not error < math.inf:
            _hand_over(game, state["shown"], state)
    if not state["bilinear"]:
        candidate, error = iterations.extragradient(game, state, _rates(game, state), count)
        if not error < math.inf:
            warnings.warn(_STUCK, RuntimeWarning, stacklevel=1)
            return z * math.nan
    state["total"] += count

    first, last, state["error"] = state.setdefault("first_error", error), state["error"], error
    if error > _NECESSARY * first:  # while one player stands still, the other only drifts
        parts = game.split(candidate), game.split(state["anchor"])
        stalled = last < math.inf and any(map(torch.equal, *parts))
    else:
        stalled = error > last
    if error <= _SUFFICIENT * first or stalled or state["count"] >= _LONG * state["total"]:
        _adapt(game, candidate, error, first, state)
        _restart(candidate, state)
    state["shown"] = candidate
    return candidate


def _adapt(game: Oracle, z: Tensor, error: float, first_error: float, state: State) -> None:
    """Learn from the iterations since the last restart, which have led to z."""
    slow = error > _SUFFICIENT * first_error and state["total"] >= _FIRST_STRAGGLERS
    if not (state["bilinear"] and slow and scaling.speed_up_stragglers(game, z, state)):
        balance.rebalance(game, z, state)
    if not state["bilinear"]:
        if state["total"] >= state["review"]:
            _review(game, z, state)
        balance.respect_curvature(game, z, state)
    elif "longest" in state:  # constraints may hide the matrix's largest singular values
        room = state.pop("longest") / state["step"]
        state["step"] *= min(room, max(_GENTLE_GROWTH, room / _AMPLE_ROOM), _MOST_GROWTH)


def _begin(game: Oracle, z: Tensor, state: State) -> None:
    for key in ("curvature", "y_is_linear", "longest"):
        state.pop(key, None)
    state.update(_describe_sets(game, z), total=0, units=torch.ones_like(z))
    state["shown"] = z = scaling.shun_ruinous_strategies(game, z, state)
    local = game.linearize(z)
    coupling = scaling.fit_coupling(game, local, state)
    units, probe = state["units"], random_signs(z)
    own_x, own_y = (
        safe_norm(part * own_curvature(local, player)(part * v)) / safe_norm(v)
        for player, part, v in zip((X, Y), game.split(units), game.split(probe), strict=True)
    )
    if not 0 < coupling < math.inf:
        coupling = 1e-3 * max(own_x, own_y, safe_norm(local.field) / (safe_norm(z) or 1.0)) or 1.0
    x, y = balance.first_distances(game, z, local.field, (own_x, own_y), coupling, state)
    ratio = y / x if 0 < x * y < math.inf else 1.0
    state.update(balance=ratio, step=1 / coupling, bilinear=True, review=_FIRST_RESCALING)
    _restart(z, state)

    noise = epsilon(z) ** 0.6 * coupling
    x_is_linear, y_is_linear = own_x <= noise * min(ratio, 1), own_y <= noise / max(ratio, 1)
    if local.zero_sum and x_is_linear and y_is_linear:
        return
    if game._is_quadratic:  # no probe can tell: a function may be stiffer in another piece
        separate = [*map(Player, state["separate"])]
        bound = quadratic.curvature_bound(game, local, units, separate)
        if bound is not None:
            state.update(curvature=bound, y_is_linear=y_is_linear)
            return
    _hand_over(game, z, state)


def _describe_sets(game: Oracle, z: Tensor) -> State:
    """A player is "separate" if each of its variables may have a step size of its own."""
    separable = [p for p in (X, Y) if _sets.is_separable(game, z, p)]
    fixed_sum = [p for p in (X, Y) if p not in separable and _sets.has_fixed_sum(game, z, p)]
    simplices = [p for p in fixed_sum if _sets.is_simplex(game, z, p)]
    return {
        "separate": [str(player) for player in separable + simplices],
        "fixed_sum": [str(player) for player in fixed_sum],
        "simplex_totals": {str(p): game.part(z, p).sum().item() for p in simplices},
    }


def _hand_over(game: Oracle, z: Tensor, state: State) -> None:
    """To extragradient, in units that count the players' own curvature."""
    state.pop("curvature", None)
    state.update(bilinear=False, units=_rates(game, state).sqrt(), balance=1.0)
    _review(game, z, state)
    _restart(z, state)


def _restart(z: Tensor, state: State) -> None:
    state.update(anchor=z, point=z, count=0, error=math.inf)
    for key in ("first_error", "mean", "weight", "field"):
        state.pop(key, None)


def _rates(game: Oracle, state: State) -> Tensor:
    return game.scale((1 / state["balance"], state["balance"]), state["units"].square())


def _review(game: Oracle, z: Tensor, state: State) -> None:
    """A game that is not quadratic may have changed since its units were chosen."""
    state["review"] = _FIRST_RESCALING + 4 * state["total"]
    slope = scaling.fit_jacobian(game, game.linearize(z), state)
    state["step"] = 1 / slope if 0 < slope < math.inf else 1.0
