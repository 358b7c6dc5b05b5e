"""The two things that can be diagnosed: a game at a point, and a training loop as it stands."""

import warnings
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.diagnose._diagnosis import Diagnosis
from common.diagnose._modes import Search, leading_modes
from common.diagnose._untouched import untouched
from common.games._game import Game
from common.games._oracle import Oracle, Player, X, Y, pair
from common.games.projections import is_coordinatewise
from common.linalg.vectors import epsilon
from common.optim import GameOptimizer
from common.optim.probe import probing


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
    oracle, z = game.oracle_at(x, y)
    local = oracle.linearize(z)
    return Diagnosis(leading_modes(oracle, local, _free(oracle, z, local.field), search), None)


def _of_optimizer(optimizer: GameOptimizer, closure: Any, search: Search) -> Diagnosis:
    with probing(optimizer, closure) as probe, untouched(probe.z.device):
        oracle, z, method = probe.oracle, probe.z, probe.method
        _require_boxes(dict(zip((X, Y), probe.projections, strict=True)))
        local = oracle.linearize(z)
        weights = probe.scaling(local.field) * _free(oracle, z, local.field)
        lr = pair(method._lr() or 1.0)
        return Diagnosis(leading_modes(oracle, local, weights, search, lr, probe.decay), method)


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
