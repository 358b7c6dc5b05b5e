"""The time and memory of training a GAN on points."""

from collections.abc import Callable
from functools import partial

from common.experiments.point_gan import PointGAN, Trainer, seed_groups
from common.methods import Method
from common.repro.needs import Work


def _steps(gan: PointGAN, method: Method, seeds: list[int], device: str) -> Callable[[], object]:
    return Trainer(gan, method, seeds, device).step


def training(gan: PointGAN, method: Method, seeds: int, steps: float, device: str) -> Work:
    groups, weights = seed_groups(gan, method, seeds), gan.generator.size + gan.discriminator.size
    state = 4 * (1 + gan.double_precision) * weights * (8 + 2 * getattr(method, "table_size", 0))
    start = partial(_steps, gan, method, groups[0], device)
    return Work(type(method).__name__, len(groups), steps, start, 0, state, state)
