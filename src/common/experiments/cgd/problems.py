"""The CGD paper's two experiments, for a race."""

from functools import partial
from typing import Any

from common.comparison import Training
from common.experiments.cgd.bimodal import Gan
from common.experiments.point_gan.problems import point_problem
from common.games._covariance import covariance_problem


def bimodal(p: Any) -> Training:
    gan = Gan(p.gan_hidden, p.gan_latent_size, p.gan_batch_size).game()
    return point_problem(gan, 1e-3, p.gan_evaluations, p.device)


def covariance(p: Any) -> Training:
    return Training(
        partial(_covariance, p.covariance_sizes[0]),
        lr=0.04,  # the default multiples then span the paper's, from 0.005 to 0.4
        max_evaluations=p.stochastic_evaluations,
        adaptive=None,
        measure="residual",
    )


def _covariance(size: int, seed: int) -> tuple[Any, ...]:
    game, *start = covariance_problem(size, seed)
    W, V = (part.clone().requires_grad_() for part in start)
    return V, W, lambda: (W * (game.sigma - V @ V.T)).sum(), lambda: game.residual(W, V)
