"""Gradient descent ascent with Anderson mixing."""

import warnings
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import torch
from torch import Tensor

from common.games._oracle import BOTH, Oracle, PerPlayer, Player, X, Y
from common.linalg.anderson import Mixing, mixing
from common.linalg.buffers import joined
from common.methods._adaptive import Scaling
from common.methods._method import AdaptiveMethod, State

_DISTURBED = (
    "parameters were changed, frozen or thawed between steps, so GDAAM has emptied its table. If "
    "that happens at every step it never mixes: use GDA, with an AndersonMixer after each round."
)


@dataclass(frozen=True)
class GDAAM(AdaptiveMethod):
    """Treat GDA as a fixed-point iteration z <- z + f(z), and mix its last steps:

        gamma = argmin |f - dF gamma|² + ridge (|dZ|² + |dF|²) |gamma|²
        z <- z - dZ gamma + damping (f - dF gamma)

    dZ and dF hold up to `table_size` differences of iterates and of their GDA steps. A full table
    is emptied if `restart`, and otherwise drops its oldest column. With the defaults, every
    `table_size + 1` steps on a linear problem are one cycle of GMRES(`table_size`).
    Minibatch noise needs a ridge of about 1. With critic steps, f is the net move of a whole round,
    and the step that ends the round mixes both players.

    With `carry=k`, k of the columns hold the net moves of the last k cycles. That is not in the
    paper: it is the idea of LGMRES (Baker, Jessup and Manteuffel, "A Technique for Accelerating the
    Convergence of Restarted GMRES").

    Args:
        lr: The step size, or one for x and one for y.
        table_size: The most past steps to mix. Each takes two vectors of memory.
        alternating: Whether the players take turns, so that the second sees the first's move.
        restart: Whether a full table is emptied, or slides on.
        ridge: The penalty on the mixing weights.
        damping: The share of the mixed GDA step to take.
        adaptive: `Adam` or `RMSProp` to scale the gradients, or one such choice for each player.
        carry: The number of cycles whose net moves outlive a restart.

    >>> from common import games, solve
    >>> solve(games.Bilinear([[1, 2], [3, 4]]), GDAAM(lr=1.0), [1, 1], [1, 1]).steps
    5

    He, Zhao, Xi, Ho and Saad, "Solve Minimax Optimization by Anderson Acceleration",
    Algorithms 2, 3 and 5.
    """

    lr: PerPlayer
    table_size: int = 10
    alternating: bool = False
    restart: bool = True
    ridge: float = 0.0
    damping: float = 1.0
    _: KW_ONLY
    adaptive: Scaling = None
    carry: int = 0

    takes_turns = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in vars(self._mixing).items():
            object.__setattr__(self, name, value)

    def init(self, game: Oracle, z: Tensor) -> State:
        return self._mixing.new_table(z)

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        move = game.edited(self._gda_step(game, z, state))
        if game.disturbed():
            state.pop("round", None)
            if "point" in state:
                warnings.warn(_DISTURBED, stacklevel=2)
                self._mixing.empty(state)
        start, earlier = state.pop("round", (z, None))
        whole = move if earlier is None else earlier + move
        if game.ends_round:
            return self._mixing.step(state, start, whole)
        state["round"] = start, whole
        return z + move

    def _gda_step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        """The move, formed directly: as a difference of points, a small one would round away."""
        if not self.alternating:
            return self._gda_move(game, z, BOTH, state)
        first, last = game.turns[0], game.turns[-1]
        moves = {first: self._gda_move(game, z, first, state)}
        if first is last:
            return game.replace(torch.zeros_like(z), first, moves[first])
        moved = game.replace(z, first, game.part(z, first) + moves[first])
        moves[last] = self._gda_move(game, moved, last, state)
        return joined((moves[X], moves[Y]))

    def _gda_move(self, game: Oracle, z: Tensor, player: Player, state: State) -> Tensor:
        gradient = self.adapted(game, game.field(z, player), state, player)
        return game.decayed(game.scale(self.lr, gradient, player).neg_(), z, player)

    @cached_property
    def _mixing(self) -> Mixing:
        return mixing(self.table_size, self.restart, self.ridge, self.damping, self.carry)
