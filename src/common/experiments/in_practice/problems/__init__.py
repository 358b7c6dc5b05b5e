"""GANs that Adam learns in seconds, so that a race can afford to tune every method.

Their networks and recipes were chosen with Adam alone, on the tuning seeds.
"""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

from common.comparison import Training
from common.experiments.in_practice.problems.images import digits
from common.experiments.in_practice.problems.points import gaussians, ring, swiss_roll

__all__ = ["digits", "gaussians", "ring", "sized", "swiss_roll"]


def sized(name: str, p: Any, device: str, data_dir: Path) -> Training:
    """The problem with the budget that notebook 09's parameters `p` give it."""
    build = {"25-gaussians": gaussians, "swiss-roll": swiss_roll, "ring": ring, "digits": digits}
    return build[name](SimpleNamespace(**vars(p), device=device, data_dir=str(data_dir)))
