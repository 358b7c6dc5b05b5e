"""What notebook 07 will need, for `--dry-run` and the checks before a run."""

from functools import partial
from pathlib import Path
from typing import Any

from common import methods
from common.experiments.cgd import bimodal, covariance
from common.experiments.cgd.authors import AuthorsCGD
from common.experiments.point_gan.needs import training
from common.repro.needs import Needs, Work

_EVALUATIONS_AN_LCGD_STEP = 4
_TIMED_EVALUATIONS = 400


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    """CGD spends its whole budget of evaluations. Its rivals, which often diverge, are left out."""
    gan = bimodal.Gan(p.gan_hidden, p.gan_latent_size, p.gan_batch_size).game()
    # A step of LCGD takes the same derivatives as CGD's, and always as many.
    steps = len(p.step_sizes) * p.gan_evaluations / _EVALUATIONS_AN_LCGD_STEP
    gans = training("CGD's GANs", gan, methods.LCGD(1e-3), p.gan_seeds, steps, device)

    size = max(p.covariance_sizes)
    race = partial(covariance.estimate, AuthorsCGD(0.025), size, _TIMED_EVALUATIONS, seed=0)
    evaluations = len(p.covariance_sizes) * p.covariance_evaluations
    evaluations += len(p.batch_sizes) * p.stochastic_evaluations
    races = Work(
        "CGD's covariance races",
        len(p.step_sizes) * p.covariance_seeds,
        evaluations / _TIMED_EVALUATIONS,
        lambda: race,
        host_bytes=3 * 8 * size * max(p.batch_sizes),
        on_device=False,
    )
    return Needs([gans, races])
