"""Zhang and Yu's WGAN that learns the mean v of a Gaussian (their equation 5.1).

    f(phi, theta) = E s(theta'(v + noise)) - E s(theta'(phi + noise)),  s the sigmoid

phi minimises and theta maximises. The saddle point is (v, 0).
"""

import numpy as np
from torch import Tensor

from common.games._finite_differences import FromGradients

MEAN = np.array([1.0, 1.0])
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def gaussian_mean_game(batch_size: int | None, seed: int = 0) -> FromGradients:
    """Each gradient draws new batches; with no `batch_size` it is exact, by quadrature."""
    rng = np.random.default_rng(seed)

    def gradients(phi: Tensor, theta: Tensor) -> tuple[np.ndarray, np.ndarray]:
        centres, direction = np.stack((MEAN, phi.numpy())), theta.numpy()
        length = np.hypot(*direction)
        along = direction / length if length else np.array([1.0, 0.0])
        # Only the noise along theta enters the sigmoid.
        if batch_size is None:
            noise, weights = _NODES, _WEIGHTS
        else:
            noise, weights = rng.standard_normal((2, batch_size)), np.asarray(1 / batch_size)
        half_logits = ((centres @ direction)[:, None] + length * noise) / 2
        slopes = weights * (1 - np.tanh(half_logits) ** 2) / 4
        totals, moments = slopes.sum(axis=1), (slopes * noise).sum(axis=1)
        in_theta = totals[0] * centres[0] - totals[1] * centres[1]
        in_theta += (moments[0] - moments[1]) * along
        if batch_size is not None:
            # The noise across theta enters as a weighted sum, which is a single Gaussian draw.
            in_theta += rng.normal(0, np.linalg.norm(slopes)) * np.array([-along[1], along[0]])
        return -totals[1] * direction, in_theta

    return FromGradients(gradients)
