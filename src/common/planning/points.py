"""The notebooks that train GANs on points in the plane."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from common import methods
from common.datasets.points import grid
from common.experiments.cgd import bimodal, covariance
from common.experiments.cgd.authors import AuthorsCGD
from common.experiments.cgd.summaries import AUTHORS_BUDGET
from common.experiments.density import gans
from common.experiments.point_gan import PointGAN, Trainer, seed_groups
from common.methods import Method
from common.planning.small import loop
from common.repro.needs import Needs, Work

_EVALUATIONS_A_CGD_STEP = 150  # once the generator has split its mass, at the authors' size


def _steps(gan: PointGAN, method: Method, seeds: list[int], device: str) -> Callable[[], object]:
    return Trainer(gan, method, seeds, device).step


def _training(gan: PointGAN, method: Method, seeds: int, steps: float, device: str) -> Work:
    groups, weights = seed_groups(gan, method, seeds), gan.generator.size + gan.discriminator.size
    state = 4 * (1 + gan.double_precision) * weights * (8 + 2 * getattr(method, "table_size", 0))
    start = partial(_steps, gan, method, groups[0], device)
    return Work(type(method).__name__, len(groups), steps, start, 0, state, state)


def density(p: Any, data_dir: Path, device: str) -> Needs:
    gan = gans.he_gan(grid(), p.width, p.batch_size, p.activation, p.discriminator_layers, p.loss)
    ring, adam = gans.ring_gan(p.ring_width, p.ring_latent_size), methods.Adam((0, 0.9))
    mixed = methods.GDAAM(1e-4, p.table_size, True, False, 1, adaptive=adam)
    both = sum(p.steps) + p.probe_steps
    return Needs(
        [
            _training(gan, methods.GDA(1e-4, True, adaptive=adam), p.seeds, both, device),
            _training(gan, mixed, p.seeds, both + (1 + len(p.other_ridges)) * p.steps[1], device),
            _training(
                ring,
                methods.Optimistic(0.01, None, True),
                p.ring_seeds,
                2 * sum(p.ring_steps),
                device,
            ),
        ]
    )


def cgd(p: Any, data_dir: Path, device: str) -> Needs:
    gan, sizes = (
        bimodal.Gan(p.gan_hidden, p.gan_latent_size, p.gan_batch_size).game(),
        len(p.step_sizes),
    )
    own = sizes * min(p.gan_steps * _EVALUATIONS_A_CGD_STEP, p.gan_evaluations)
    # Most rivals blow up within half of the authors' budget.
    rivals = 3 * (sizes + 3) * min(4 * p.gan_steps, p.gan_evaluations, AUTHORS_BUDGET) / 2

    def estimate(evaluations: int) -> object:
        return covariance.estimate(AuthorsCGD(0.025), p.covariance_sizes[-1], evaluations, 0)

    budget = len(p.covariance_sizes) * p.covariance_evaluations
    budget += len(p.batch_sizes) * p.stochastic_evaluations
    return Needs(
        [
            _training(gan, methods.LCGD(1e-3), p.gan_seeds, (own + rivals) / 4, device),
            loop("covariance", 2 * sizes * p.covariance_seeds, budget, estimate, batch=400),
        ]
    )
