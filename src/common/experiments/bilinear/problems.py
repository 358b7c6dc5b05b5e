"""The GDA-AM paper's bilinear game, for a race.

Its singular values are replaced by even ones from 1 to 0.1. With the paper's own, a gradient method
hardly moves in a million steps.
"""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from common import games
from common.comparison import Training
from common.experiments.bilinear.gaussian import dense_game

_MOST_STEPS = 4000  # enough for extragradient to come a hundred times nearer
_CONDITION = 10


def bilinear(p: Any) -> Training:
    return Training(
        partial(_setup, p.sizes[0]),
        lr=0.3,
        max_evaluations=2 * min(p.race_steps[0], _MOST_STEPS),
        adaptive=None,
        measure="distance, over that at the start",
    )


def _setup(size: int, seed: int) -> tuple[Any, ...]:
    drawn, *start = dense_game(size, seed)
    left, _, right = torch.linalg.svd(drawn.A)
    sigma = torch.linspace(1, 1 / _CONDITION, size, dtype=left.dtype)
    game = games.Bilinear(left * sigma @ right, drawn.b, drawn.c)
    x, y = (torch.tensor(part, requires_grad=True) for part in start)
    solution = torch.cat(game.equilibrium())

    def distance() -> Tensor:
        return torch.cat((x, y)).detach().dist(solution)

    first = distance()
    return x, y, lambda: x @ (game.A @ y + game.b) + game.c @ y, lambda: distance() / first
