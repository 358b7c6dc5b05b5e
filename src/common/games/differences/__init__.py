"""Finite differences of a game's field, to which autograd's second derivatives are held.

Those can be the derivatives of another field: autograd applies a custom `backward` twice, stops at
`detach`, and holds the norm of `weight_norm` constant.
"""

from common.games.differences._field import Comparison, SmoothField
from common.games.differences._products import checked_linearization
from common.games.differences._untouched import Surroundings

__all__ = ["Comparison", "SmoothField", "Surroundings", "checked_linearization"]
