"""The CGD paper's two experiments, for a race."""

from functools import partial
from typing import Any

from common.comparison import Training
from common.experiments.cgd.bimodal import Gan
from common.experiments.point_gan.problems import PointSetup
from common.games._covariance import covariance_problem


def bimodal(p: Any) -> Training:
    gan = Gan(p.gan_hidden, p.gan_latent_size, p.gan_batch_size).game()
    networks = gan.generator.build, gan.discriminator.build
    sizes = p.gan_latent_size, gan.batch_size
    setup = PointSetup(
        gan.data, *networks, *sizes, True, gan.double_precision, gan.device_for(p.device)
    )
    return setup.problem(1e-3, max_evaluations=p.gan_evaluations)


def covariance(p: Any) -> Training:
    return Training(
        partial(_covariance, p.covariance_sizes[0]),
        lr=0.04,  # the middle of the paper's, from 0.005 to 0.4
        max_evaluations=p.stochastic_evaluations,
        adaptive=None,
        measure="residual",
    )


def _covariance(size: int, seed: int) -> tuple[Any, ...]:
    game, *start = covariance_problem(size, seed)
    W, V = (part.clone().requires_grad_() for part in start)
    return V, W, lambda: (W * (game.sigma - V @ V.T)).sum(), lambda: game.residual(W, V)
