"""The three GANs of notebook 04, for a race."""

import math
from typing import Any

from common.comparison import Training
from common.datasets.points import Distribution, SwissRoll, grid
from common.experiments.density.gans import he_gan, ring_gan
from common.experiments.point_gan.problems import point_problem


def gaussians(p: Any) -> Training:
    return _he_problem(p, grid(), p.steps[0])


def swiss_roll(p: Any) -> Training:
    return _he_problem(p, SwissRoll(), p.steps[1])


def ring(p: Any) -> Training:
    gan = ring_gan(p.ring_width, p.ring_latent_size)
    return point_problem(gan, _lr(p), 2 * p.ring_steps[2], p.device)


def _he_problem(p: Any, data: Distribution, steps: int) -> Training:
    gan = he_gan(data, p.width, p.batch_size, p.activation, p.discriminator_layers, p.loss)
    return point_problem(gan, _lr(p), 2 * steps, p.device)


def _lr(p: Any) -> float:
    """One step size for both players, between the notebook's two."""
    return float(f"{math.sqrt(math.prod(p.lr)):.1g}")
