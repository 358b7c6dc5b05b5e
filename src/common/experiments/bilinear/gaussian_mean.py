"""Training the WGAN that learns a Gaussian's mean."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from common import games, solve
from common.games._gaussian_mean import MEAN, gaussian_mean_game
from common.methods import GDA, Extragradient, Method, Momentum, Optimistic

_ENTRY_BY_ENTRY = (GDA, Extragradient, Momentum, Optimistic)  # so their seeds can share one run


def train(
    method: Method, batch_size: int | None, steps: int, seeds: int, first_seed: int = 0
) -> dict[str, Any]:
    """Squared distances to the saddle point, phi's and both players', from the authors' start.

    Each has a row for each of `seeds` runs, and is infinite once one has overflowed. `growth`
    is the mean of both over a run's last fifth, divided by its first value. As in their code, theta
    is the first player.
    """
    gradients = gaussian_mean_game(batch_size, first_seed).grad_f

    def of_minus_f(theta: Tensor, phi: Tensor) -> tuple[Any, Any]:
        in_phi, in_theta = gradients(phi, theta)
        return -in_theta, -in_phi

    random = np.random.default_rng(first_seed + 1)
    theta, offset = 0.1 * random.standard_normal((seeds, 2, 2)).swapaxes(0, 1)
    game, every = games.FromGradients(of_minus_f), max(1, steps // 500)
    step = np.unique(np.r_[0:steps:every, steps])
    phi, both = np.full((2, seeds, len(step)), np.inf)
    together = type(method) in _ENTRY_BY_ENTRY
    for rows in np.array_split(np.arange(seeds), 1 if together else seeds):
        start = theta[rows], MEAN + offset[rows]
        path = solve(game, method, *start, steps, 0, check_every=every, keep_iterates=True).history
        with np.errstate(over="ignore"):
            phi[rows, : len(path)] = ((path.y - MEAN) ** 2).sum(axis=2).T
            both[rows, : len(path)] = phi[rows, : len(path)] + (path.x**2).sum(axis=2).T
    growth = both[:, -len(step) // 5 :].mean(axis=1) / both[:, 0]
    drawn = {"phi": phi, "both": both}
    drawn = {name: np.fmin(each[:, ::2], 1e30).astype(np.float32) for name, each in drawn.items()}
    return {"step": step[::2], "growth": growth, **drawn}


def hessian_at_saddle(step: float = 1e-4) -> np.ndarray:
    """The Hessian of f in (phi, theta), by central differences of exact gradients."""
    gradients, saddle = gaussian_mean_game(None).grad_f, np.r_[MEAN, 0, 0]

    def at(point: np.ndarray) -> np.ndarray:
        return np.concatenate(gradients(*torch.from_numpy(point).chunk(2)))

    return np.array([at(saddle + move) - at(saddle - move) for move in step * np.eye(4)]) / step / 2
