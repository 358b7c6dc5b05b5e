"""A run's size in words, and its shortfall: what it would need to match the paper's run."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from common.experiments.point_gan import PointGAN


class HeSettings(NamedTuple):
    """The defaults are those of He et al.'s code."""

    width: int = 128
    batch_size: int = 512
    activation: str = "tanh"
    discriminator_layers: int = 2
    loss: str = "leaking"
    generator_lr: float = 2e-4
    discriminator_lr: float = 2e-4
    table_size: int = 100
    ridge: float = 1


HE_STEPS = 50_000
RING_WIDTH, RING_LATENT_SIZE = 256, 100
RING_LR = {"GD": 0.01, "OGD": 0.02, "Adam": 2e-4}
# GD's figure ends at 20,000 steps, but whether it converges is judged where its script ends.
RING_STEPS = {"GD": 50_000, "OGD": 100_000, "Adam": 20_000}


def of_he_gan(
    networks: tuple[Any, ...],
    lr: Sequence[float],
    steps: Sequence[int],
    table_size: int,
    ridge: float,
    seeds: int,
) -> tuple[str, list[str | None]]:
    """`networks` are the arguments of `gans.he_gan` after the data. Each data set has its own
    entry in `steps`, and its own shortfall."""
    ours, theirs = HeSettings._make([*networks, *lr, table_size, ridge]), HeSettings()
    shortfall = (
        f"the authors' networks of width {theirs.width}, batch {theirs.batch_size}, "
        f"step size {theirs.generator_lr:g} and {HE_STEPS:,} steps"
    )
    return (
        f"width {ours.width}, batch {ours.batch_size}, step sizes {lr[0]:g} (G) and {lr[1]:g} (D), "
        f"{steps[0]:,} steps (Swiss roll {steps[1]:,}), table {table_size}, seeds: {seeds}",
        [None if ours == theirs and length >= HE_STEPS else shortfall for length in steps],
    )


def of_ring_gan(
    gan: PointGAN, lr: Sequence[float], steps: Sequence[int], seeds: int
) -> tuple[str, str | None]:
    latent_size, width = gan.generator.widths[:2]
    long = all(n >= least for n, least in zip(steps, RING_STEPS.values(), strict=True))
    same = (width, latent_size, *lr) == (RING_WIDTH, RING_LATENT_SIZE, *RING_LR.values())
    shortfall = (
        f"width {RING_WIDTH}, latent size {RING_LATENT_SIZE}, and "
        f"{_listed(RING_LR.values(), 'g')} for {_listed(RING_STEPS.values(), ',')}"
    )
    return (
        f"width {width}, latent size {latent_size}; GD, OGD and Adam at step sizes "
        f"{_listed(lr, 'g')} for {_listed(steps, ',')} steps, seeds: {seeds}",
        None if long and same else shortfall,
    )


def _listed(values: Iterable[float], form: str) -> str:
    return " / ".join(format(value, form) for value in values)
