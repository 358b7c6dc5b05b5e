"""Steps of a linear method, by playing its tape."""

import numpy as np
import torch

from common.compiled.matrix import Matrices, add_coupling, add_own_terms
from common.compiled.tape import record
from common.compiled.vectors import Array, add, assign, finite, kernel
from common.games._oracle import BOTH, X, Y
from common.methods._method import Method, State


def take(method: Method, game: Matrices, z: Array, state: State, steps: int) -> int:
    tape = record(method)
    parts = {X: slice(game.size_x), Y: slice(game.size_x, None), BOTH: slice(None)}
    registers = np.zeros((len(tape.results) + len(tape.lags), len(z)))
    entries = {key: registers[k, parts[tape.owners[key]]] for k, key in enumerate(tape.owners, 1)}
    registers[0] = z
    for key, entry in entries.items():
        entry[:] = state[key].numpy()
    taken = _play(game, registers, *tape[1:], steps)
    z[:] = registers[0]
    state.update({key: torch.from_numpy(entry.copy()) for key, entry in entries.items()})
    return taken


@kernel
def _combine(out: Array, weights: Array, registers: Array, count: int, size_x: int) -> None:
    for side, start, stop in ((0, 0, size_x), (1, size_x, len(out))):
        part = out[start:stop]
        assign(part, weights[side, 0], registers[0, start:stop])
        for k in range(1, count):
            if weights[side, k]:
                add(part, weights[side, k], registers[k, start:stop])


@kernel
def _play(
    game: Matrices,
    registers: Array,
    own: Array,
    shown: Array,
    offsets: Array,
    lags: Array,
    results: Array,
    steps: int,
) -> int:
    size, inputs = game.size_x, len(results)
    following = np.empty((inputs, registers.shape[1]))
    point = following[0]
    for step in range(steps):
        for k in range(len(lags)):
            answer = registers[inputs + k]
            assign(answer[:size], offsets[k, 0], game.offset[:size])
            assign(answer[size:], offsets[k, 1], game.offset[size:])
            if len(game.curvature_x):
                _combine(point, own[k], registers, inputs + k, size)
                add_own_terms(game, point, answer)
            _combine(point, shown[k], registers, inputs + k, size)
            add_coupling(game, point, lags[k], answer)
        for k in range(inputs):
            _combine(following[k], results[k], registers, len(registers), size)
        if not finite(point):
            return step
        for k in range(inputs):
            assign(registers[k], 1.0, following[k])
    return steps
