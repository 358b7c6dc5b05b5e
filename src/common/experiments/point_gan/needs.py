"""The time and memory of training a GAN on points."""

from collections.abc import Callable
from functools import partial

from common.experiments.point_gan import PointGAN, Trainer, seed_groups
from common.methods import Method
from common.repro.needs import Work

_COPIES = 5  # of every unit's value on a batch, at the peak of a step; measured


def _steps(gan: PointGAN, method: Method, seeds: list[int], device: str) -> Callable[[], object]:
    return Trainer(gan, method, seeds, device).step


def training(
    label: str, gan: PointGAN, method: Method, seeds: int, steps: float, device: str
) -> Work:
    groups, weights = seed_groups(gan, method, seeds), gan.generator.size + gan.discriminator.size
    width = 8 if gan.double_precision else 4
    state = width * weights * (8 + 2 * getattr(method, "table_size", 0))
    units = sum(gan.generator.widths) + sum(gan.discriminator.widths)
    activations = _COPIES * width * units * gan.batch_size
    start = partial(_steps, gan, method, groups[0], device)
    return Work(
        label,
        len(groups),
        steps,
        start,
        device_bytes=state + activations,
        checkpoint_bytes=state,
        on_device=gan.device_for(device) == device,
    )
