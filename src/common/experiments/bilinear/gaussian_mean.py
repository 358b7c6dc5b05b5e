"""Training the WGAN that learns a Gaussian's mean."""

from typing import Any

import numpy as np

from common import solve
from common.games._gaussian_mean import MEAN, gaussian_mean_game
from common.methods import Method


def train(method: Method, batch_size: int | None, steps: int, seed: int) -> dict[str, Any]:
    """Squared distances from a start 0.1 away in each player: phi's to v, and both players'."""
    angles = np.random.default_rng([seed, 1]).uniform(0, 2 * np.pi, 2)
    offsets = 0.1 * np.c_[np.cos(angles), np.sin(angles)]
    history = solve(
        gaussian_mean_game(batch_size, seed),
        method,
        MEAN + offsets[0],
        offsets[1],
        steps,
        tol=0,
        check_every=max(1, steps // 1000),
        keep_iterates=True,
    ).history
    assert history.x is not None and history.y is not None
    mean_error = ((history.x - MEAN) ** 2).sum(axis=1)
    return {
        "step": history.step,
        "phi": mean_error,
        "both": mean_error + (history.y**2).sum(axis=1),
    }
