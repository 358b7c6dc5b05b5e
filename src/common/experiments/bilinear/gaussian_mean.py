"""Training the WGAN that learns a Gaussian's mean."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from common import games, solve
from common.games._gaussian_mean import MEAN, gaussian_mean_game
from common.methods import Method


def train(method: Method, batch_size: int | None, steps: int, seeds: int) -> dict[str, Any]:
    """Squared distances to the saddle point, phi's and both players', from the authors' start.

    Each has a row for each of `seeds` runs, which go side by side. As in their code, theta is the
    first player. `growth` is the mean of both over a run's last fifth, divided by its first value.
    """
    gradients = gaussian_mean_game(batch_size).grad_f

    def of_minus_f(theta: Tensor, phi: Tensor) -> tuple[Any, Any]:
        in_phi, in_theta = gradients(phi, theta)
        return -in_theta, -in_phi

    theta, offset = 0.1 * np.random.default_rng(1).standard_normal((seeds, 2, 2)).swapaxes(0, 1)
    options: dict[str, Any] = {"tol": 0, "check_every": max(1, steps // 500), "keep_iterates": True}
    run = solve(games.FromGradients(of_minus_f), method, theta, MEAN + offset, steps, **options)
    assert run.history.x is not None and run.history.y is not None
    phi = ((run.history.y - MEAN) ** 2).sum(axis=2).T
    both = phi + (run.history.x**2).sum(axis=2).T
    growth = both[:, -both.shape[1] // 5 :].mean(axis=1) / both[:, 0]
    return {"step": run.history.step, "phi": phi, "both": both, "growth": growth}


def hessian_at_saddle(step: float = 1e-4) -> np.ndarray:
    """The Hessian of f in (phi, theta), by central differences of exact gradients."""
    gradients, saddle = gaussian_mean_game(None).grad_f, np.r_[MEAN, 0, 0]

    def at(point: np.ndarray) -> np.ndarray:
        return np.concatenate(gradients(*torch.from_numpy(point).chunk(2)))

    return np.array([at(saddle + move) - at(saddle - move) for move in step * np.eye(4)]) / step / 2
