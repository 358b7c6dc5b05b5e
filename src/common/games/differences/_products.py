"""Refusing a step that would rest on second derivatives of another field."""

import warnings
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from common.games._oracle import Linearization, Oracle
from common.games.differences._field import SmoothField
from common.games.differences._untouched import Surroundings
from common.linalg.vectors import random_signs

_GROSS = 0.05  # the relative error at which a step is no longer the method's


def checked_linearization(game: Oracle, z: Tensor, own_curvature: bool = False) -> Linearization:
    """`game.linearize(z)`, which the first time is checked if the graph gives cause for doubt.

    Only the mixed derivatives must be right, unless the method also uses `own_curvature`.
    """
    local = game.linearize(z)
    if not game.products_checked and (suspects := _suspects(local.losses)):
        with game.aside(z) as (oracle, here):
            error = _largest_error(oracle, here, own_curvature)
        if error > _GROSS:
            raise ValueError(
                "this method needs second derivatives, and autograd's miss the change of the "
                f"gradients by {error:.0%}. The loss goes through {', '.join(suspects)}: write "
                "that with plain torch operations, and give each player its own loss in place of "
                "a gradient reversal. Or use a first-order method."
            )
    game.products_checked = True
    return local


def _largest_error(game: Oracle, z: Tensor, own_curvature: bool) -> float:
    field = SmoothField(game, z, Surroundings(z.device, search=True))
    if not field.repeats:
        message = "two calls of the loss differ, so its second derivatives cannot be checked"
        warnings.warn(f"{message}: fetch the batch outside the closure", stacklevel=2)
        return 0.0
    ones, errors = torch.ones_like(field.value), [0.0]
    for own in game.scale((1, 0), ones), game.scale((0, 1), ones):
        direction = own * random_signs(ones)
        with field.by_autograd() as (_, times):
            claimed = times(direction)
        found = field.compare(direction, ones if own_curvature else 1 - own, claimed)
        errors += [found.error] * found.contradicted
    return max(errors)


def _suspects(losses: Iterable[Tensor]) -> list[str]:
    """The operations whose derivative autograd may differentiate wrongly."""
    waiting: list[Any] = [loss.grad_fn for loss in losses]
    seen = set()
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
    custom = torch.autograd.function.BackwardCFunction
    return sorted({n.name() for n in seen if isinstance(n, custom) or "WeightNorm" in n.name()})
