"""The two things that can be diagnosed: a game at a point, and a training loop as it stands."""

import warnings
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common._state import moved
from common.diagnose._diagnosis import Diagnosis
from common.diagnose._modes import Search, leading_modes
from common.diagnose._untouched import untouched
from common.games._game import Game
from common.games._oracle import BOTH, Oracle, Player, X, Y, pair
from common.games.projections import is_coordinatewise
from common.linalg.vectors import epsilon
from common.methods._adaptive import checked_scaling, moments, scaling_of
from common.methods._method import State
from common.optim import GameOptimizer, _groups, _misuse
from common.optim._closure import ClosureOracle


def diagnose(
    subject: Game | GameOptimizer, *at: Any, k: int = 10, max_products: int = 1000
) -> Diagnosis:
    """Find the modes that limit the step size, from products with the Jacobian alone.

    Call it as `diagnose(game, x, y)` or `diagnose(optimizer, closure)`, and print the result.

    Args:
        subject: A game, or a `GameOptimizer`.
        at: For a game, the point: x and y as `solve` takes them. For an optimizer, the closure or
            list of closures that `step` takes. Each is called once, at the present weights, and
            weights, buffers, the optimizer's state and random generators are left as they were.
        k: How many eigenvalues to find.
        max_products: The search gives up after about so many Jacobian products.

    >>> from common import games, methods
    >>> found = diagnose(games.ZeroSum(lambda x, y: 2 * x * y), 0, 0)
    >>> found.eigenvalues.imag
    array([ 2., -2.])
    >>> round(found.largest_step(methods.Extragradient), 3), found.largest_step(methods.GDA)
    (0.5, 0.0)
    """
    search = Search(_checks.count("k", k), _checks.count("max_products", max_products))
    with torch.no_grad():
        if isinstance(subject, Game) and len(at) == 2:
            found = _of_game(subject, *at, search=search)
        elif isinstance(subject, GameOptimizer) and len(at) == 1:
            found = _of_optimizer(subject, at[0], search)
        else:
            given = ", ".join(type(value).__name__ for value in (subject, *at))
            raise TypeError(
                "call diagnose(game, x, y) or diagnose(optimizer, closure), where optimizer is a "
                f"GameOptimizer, and give k by name; got diagnose({given})"
            )
    if not found.converged:
        message = "Arnoldi's method has not converged, so a limit may be missed: raise max_products"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return found


def _of_game(game: Game, x: Any, y: Any, search: Search) -> Diagnosis:
    _require_boxes({X: game.project_x, Y: game.project_y})
    oracle, z, _ = game._bind(x, y, ("x", "y"))
    local = oracle.linearize(z)
    return Diagnosis(leading_modes(oracle, local, _free(oracle, z, local.field), search), None)


def _of_optimizer(optimizer: GameOptimizer, closure: Any, search: Search) -> Diagnosis:
    closures = list(closure) if isinstance(closure, list | tuple) else [closure]
    if not (closures and all(map(callable, closures))):
        raise TypeError("closure must be what step takes: a function, or a list of functions")
    live = optimizer._oracle
    projections: dict[Player, Any] = live._projections
    _require_boxes({player: each._projection for player, each in projections.items()})
    # An oracle of our own leaves the optimizer's counts and flags alone.
    limits = live._max_norms[X], live._max_norms[Y]
    oracle = ClosureOracle(live.leaves[X], live.leaves[Y], limits, live.ranks)
    oracle._projections = projections

    boundary, like = optimizer._groups_of_x, oracle.parameters.like
    players = optimizer.param_groups[:boundary], optimizer.param_groups[boundary:]
    fastest = [max(groups, key=_rate) for groups in players]
    if not all(map(_rate, fastest)):
        raise ValueError("a player's lr is 0 just now: diagnose when the schedule has raised it")
    method, _ = _groups.scheduled(optimizer._method, [[group] for group in fastest], like)
    # Each tensor's step size, beside its player's largest, and its weight decay at that step size.
    settings = [
        (_rate(group) / _rate(top), group["weight_decay"] * _rate(group) / _rate(top))
        for groups, top in zip(players, fastest, strict=True)
        for group in groups
        for _ in group["params"]
    ]

    def spread(numbers: Iterable[float]) -> Tensor:
        sizes = oracle.sizes[BOTH]
        return torch.cat([like.new_full((n,), v) for n, v in zip(sizes, numbers, strict=True)])

    try:
        with untouched(like.device), oracle.stepping(BOTH, None) as z, oracle.calling(closures):
            local = oracle.linearize(z)
            oracle._confirm()
            if frozen := [player for player in (X, Y) if not any(oracle.trainable[player])]:
                raise ValueError(f"all of {frozen[0]} is frozen: thaw both players to diagnose")
            shares, decays = zip(*settings, strict=True)
            weights = spread(shares) * _free(oracle, z, local.field)
            if any(scaling_of(method._core(), player) for player in (X, Y)):
                weights /= _roots(
                    method._core(), oracle, local.field, moved(optimizer._memory, like)
                )
            decay = spread(decays) if any(decays) else None
            modes = leading_modes(oracle, local, weights, search, pair(method._lr() or 1.0), decay)
    except BaseException as error:
        _misuse.explain(error)
        raise
    return Diagnosis(modes, method)


def _rate(group: _groups.Group) -> float:
    return _checks.number("lr", group.get("lr", 1.0), _checks.NON_NEGATIVE)


def _roots(method: Any, oracle: Oracle, field: Tensor, state: State) -> Tensor:
    """What the next step would divide the gradient by. It writes to `state`."""
    if not any(key.endswith(".square") for key in state):
        raise ValueError("adaptive= has no scaling before the first step: train a little first")
    scaling = checked_scaling("adaptive", method.adaptive)
    turns = (X, Y) if {"x.square", "y.square"} & state.keys() else (BOTH,)
    return torch.cat([moments(scaling, oracle, oracle.part(field, p), p, state)[1] for p in turns])


def _require_boxes(projections: dict[Player, Any]) -> None:
    for player, projection in projections.items():
        if not (projection is None or is_coordinatewise(projection)):
            raise ValueError(
                f"diagnose cannot follow project_{player}, unless it is games.box(...) or "
                "games.non_negative. If it does not bind at this point, leave it out."
            )


def _free(oracle: Oracle, z: Tensor, field: Tensor) -> Tensor:
    """1 for each coordinate, but 0 where the gradient presses it against a bound."""
    nudged = z - 4 * epsilon(z) * (z.abs() + epsilon(z)) * field.sign()
    return (oracle.project(nudged) == nudged).to(z.dtype)
