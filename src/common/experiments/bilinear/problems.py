"""The GDA-AM paper's bilinear game, for a race."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from common.comparison import Training
from common.experiments.bilinear.gaussian import dense_game

_MOST_STEPS = 10_000  # the notebook's million need its compiled steps


def bilinear(p: Any) -> Training:
    return Training(
        partial(_setup, p.sizes[0]),
        lr=0.3,
        max_evaluations=2 * min(p.race_steps[0], _MOST_STEPS),
        adaptive=None,
        measure="distance, over that at the start",
    )


def _setup(size: int, seed: int) -> tuple[Any, ...]:
    game, *start = dense_game(size, seed)
    x, y = (torch.tensor(part, requires_grad=True) for part in start)
    solution = torch.cat(game.equilibrium())

    def distance() -> Tensor:
        return torch.cat((x, y)).detach().dist(solution)

    first = distance()
    return x, y, lambda: x @ (game.A @ y + game.b) + game.c @ y, lambda: distance() / first
