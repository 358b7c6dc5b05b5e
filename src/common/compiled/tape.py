"""What a linear method does in a step, recorded by running its own `step` on coefficients.

Every vector in such a step is a sum of a few registers: the iterate, the state's entries and the
game's answers so far. So `step` is given vectors of weights in place of real ones, and an oracle
that notes each question and answers with a new register.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y
from common.methods._method import Method, State

_REGISTERS = 12


class Tape(NamedTuple):
    """The last two axes of the weights are the player's part and the register."""

    owners: dict[str, Player]  # the state's entries, in the order of their registers
    own: np.ndarray  # for each answer, what each player's curvature multiplies
    shown: np.ndarray  # and what each player shows to the other
    offsets: np.ndarray  # for each answer and player, 1 in a gradient and 0 in a Hessian product
    lags: np.ndarray  # the weight of x's half of an answer in what x shows for y's half
    results: np.ndarray  # the next iterate and the next state


@lru_cache(maxsize=64)
def record(method: Method) -> Tape:
    """The tape of any step but the first, which also creates the state."""
    opening, state = _Recorder(1), State()
    method.step(opening, opening.register(0, BOTH), state)
    owners = {key: opening.owner(value) for key, value in state.items()}

    game = _Recorder(1 + len(owners))
    state = {key: game.register(k, owner) for k, (key, owner) in enumerate(owners.items(), 1)}
    results = [method.step(game, game.register(0, BOTH), state), *map(state.__getitem__, owners)]
    answers = slice(1 + len(owners), game.next_register)
    return Tape(
        owners,
        game.own[answers],
        game.shown[answers],
        game.offsets[answers],
        game.lags[answers],
        np.array([game.weights(result) for result in results]),
    )


class _Recorder(Oracle):
    def __init__(self, inputs: int) -> None:
        super().__init__(_REGISTERS, _REGISTERS + 1)  # so that a vector's length tells its owner
        self.own, self.shown = np.zeros((2, _REGISTERS, 2, _REGISTERS))
        self.offsets, self.lags = np.zeros((_REGISTERS, 2)), np.zeros(_REGISTERS)
        self.next_register, self._half_used = inputs, False

    def register(self, index: int, player: Player) -> Tensor:
        vector = torch.zeros(self.size_x + self.size_y, dtype=torch.float64, device="cpu")
        vector[index] = vector[self.size_x + index] = 1
        return self.part(vector, player)

    def owner(self, vector: Tensor) -> Player:
        return {self.size_x: X, self.size_y: Y}.get(len(vector), BOTH)

    def weights(self, vector: Tensor) -> np.ndarray:
        whole = self.replace(0 * self.register(0, BOTH), self.owner(vector), vector)
        return whole[:-1].numpy().reshape(2, _REGISTERS)

    def _field(self, z: Tensor, player: Player, offset: float = 1.0) -> Tensor:
        if player is BOTH:
            return torch.cat((self._field(z, X, offset), self._field(z, Y, offset)))
        # A question for y that follows one for x shares its register, and its pass over A.
        self.next_register += not (player is Y and self._half_used)
        index, self._half_used = self.next_register - 1, player is X
        side, weights = int(player is Y), self.weights(z)
        self.own[index, side], self.shown[index, 1 - side] = weights[side], weights[1 - side]
        self.offsets[index, side] = offset
        if player is Y:
            self.lags[index] = weights[0, index]
        return self.register(index, player)

    def _linearize(self, z: Tensor) -> Linearization:
        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            change = self._field(self.replace(0 * z, columns, vector), rows, offset=0.0)
            return self.scale((1, -1), change, rows)  # the field holds -df/dy

        return Linearization(self, self._field(z, BOTH), product, zero_sum=True)
