"""Steps of one player, for a method that was written to move both.

Each player steps with a copy of the state of its own, as if it had its own optimizer.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import BOTH, Oracle, X, Y

_KEYS = {X: "apart.x", Y: "apart.y"}
_NOT_THE_METHODS = ("optimizer.", "lookahead.", "averaged.")


def state_of_movers(game: Oracle, state: dict[str, Any]) -> dict[str, Any]:
    """The state that this step should use. It splits or joins `state` if that is due."""
    apart = _KEYS[X] in state
    if game.movers is BOTH:
        if apart:
            x, y = map(state.pop, _KEYS.values())
            state.update(x | y)
            state.update({key: _joined(game, key, x[key], y[key]) for key in x.keys() & y.keys()})
        return state
    if not apart:
        own = {key: state.pop(key) for key in [*state] if not key.startswith(_NOT_THE_METHODS)}
        state.update(dict.fromkeys(_KEYS.values(), own))
    state[_KEYS[game.movers]] = own = dict(state[_KEYS[game.movers]])
    return own


def _joined(game: Oracle, key: str, of_x: Any, of_y: Any) -> Any:
    """Each player's part from its own copy. What has no parts, such as a counter, is x's."""
    if key == "both.count":  # Adam's, which is a list with an entry for each tensor, or a number
        return np.maximum(of_x, of_y).tolist()
    sizes = {each.shape[-1:] if isinstance(each, Tensor) else () for each in (of_x, of_y)}
    if sizes == {(game.size_x + game.size_y,)} and of_x.shape == of_y.shape:
        return torch.cat((of_x[..., : game.size_x], of_y[..., game.size_x :]), dim=-1)
    is_ys = game.size_y != game.size_x and sizes == {(game.size_y,)}
    return of_y if is_ys or key.startswith(("y.", "both.y.")) else of_x
