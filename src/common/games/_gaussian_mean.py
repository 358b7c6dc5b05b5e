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
    """Each gradient draws new batches; with no `batch_size` it is exact, by quadrature.

    Leading axes of phi and theta are separate games, each with noise of its own.
    """
    rng = np.random.default_rng(seed)

    def gradients(phi: Tensor, theta: Tensor) -> tuple[np.ndarray, np.ndarray]:
        centres, direction = np.array(np.broadcast_arrays(MEAN, phi.numpy())), theta.numpy()
        length = np.hypot(direction[..., :1], direction[..., 1:])
        along = np.where(length, direction, [1.0, 0.0]) / np.where(length, length, 1)
        # Only the noise along theta enters the sigmoid. Single precision is ample for a sample.
        noise: np.ndarray
        if batch_size is None:
            noise, weights = _NODES, _WEIGHTS / 4
        else:
            noise = rng.standard_normal((*centres.shape[:-1], batch_size), np.float32)
            weights = np.asarray(1 / batch_size / 4, np.float32)
        middle = (centres * direction).sum(-1, keepdims=True)
        half_logits = (middle / 2).astype(noise.dtype) + (length / 2).astype(noise.dtype) * noise
        slopes = weights * (1 - np.tanh(half_logits) ** 2)
        totals, moments = slopes.sum(-1, keepdims=True), np.vecdot(slopes, noise)[..., None]
        real, fake = totals * centres + moments * along
        in_theta = real - fake
        if batch_size is not None:
            # The noise across theta enters as a weighted sum, which is a single Gaussian draw.
            spread = np.sqrt(np.vecdot(slopes, slopes).sum(0))[..., None]
            in_theta += rng.normal(0, spread) * along[..., ::-1] * [-1, 1]
        return -totals[1] * direction, in_theta

    return FromGradients(gradients)
