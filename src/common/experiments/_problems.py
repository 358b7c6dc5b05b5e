"""The papers' experiments by name."""

import importlib
from os import PathLike
from types import SimpleNamespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from common.comparison import Training

# The notebook whose profile gives the sizes, and the package whose `problems` has the function.
_KNOWN = {
    "bilinear": ("02_bilinear", "bilinear", "bilinear"),
    "covariance": ("07_cgd", "cgd", "covariance"),
    "25-gaussians": ("09_in_practice", "in_practice", "gaussians"),
    "swiss-roll": ("09_in_practice", "in_practice", "swiss_roll"),
    "ring": ("09_in_practice", "in_practice", "ring"),
    "digits": ("09_in_practice", "in_practice", "digits"),
    "bimodal": ("07_cgd", "cgd", "bimodal"),
    "wgan-gp": ("05_gans", "gans", "wgan_gp"),
    "sngan": ("05_gans", "gans", "sngan"),
    "robust-mnist": ("06_robust_training", "robust", "robust_mnist"),
}


def problem(
    name: str,
    profile: str | None = None,
    *,
    device: str = "cpu",
    data_dir: str | PathLike[str] | None = None,
) -> "Training":
    """One of the papers' experiments, for `comparison.compare`. x is the generator or the model.

    Args:
        name: bilinear, covariance, 25-gaussians, swiss-roll, ring, digits, bimodal, wgan-gp,
            sngan or robust-mnist.
        profile: The size, as in the experiment's notebook: smoke, laptop, overnight, gpu or paper.
            None takes ``$SADDLEBOOK_PROFILE``, then laptop.
        device: Where the networks train: cpu, cuda or mps. The two matrix games stay on the CPU.
        data_dir: The folder of data sets; by default the notebooks'.

    >>> problem("ring", "smoke").measure
    'missing mass'
    """
    from common.repro.errors import unknown
    from common.repro.settings import profiles
    from common.repro.settings.options import Options

    if name not in _KNOWN:
        raise unknown("problem", name, _KNOWN)
    notebook, package, function = _KNOWN[name]
    declared = profiles.read_parameters(notebook)
    values = profiles.resolve(declared, profiles.choose_profile(profile), {})
    folder = str(Options.checked(data_dir=data_dir).data_dir)
    build = getattr(importlib.import_module(f"common.experiments.{package}.problems"), function)
    training: Training = build(SimpleNamespace(**values, device=device, data_dir=folder))
    return training
