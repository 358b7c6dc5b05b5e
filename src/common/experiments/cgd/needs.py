"""What notebook 07 will need, for `--dry-run` and the checks before a run."""

from pathlib import Path
from typing import Any

from common import methods
from common.experiments.cgd import bimodal, covariance
from common.experiments.cgd.authors import AuthorsCGD
from common.experiments.cgd.summaries import AUTHORS_BUDGET
from common.experiments.point_gan.needs import training
from common.repro.needs import Needs, loop

_EVALUATIONS_A_CGD_STEP = 150  # once the generator has split its mass, at the authors' size


def needs(p: Any, data_dir: Path, device: str) -> Needs:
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
            training(gan, methods.LCGD(1e-3), p.gan_seeds, (own + rivals) / 4, device),
            loop("covariance", 2 * sizes * p.covariance_seeds, budget, estimate, batch=400),
        ]
    )
