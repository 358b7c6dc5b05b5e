"""A run's size in words, and what the paper's has more; None if it has nothing more."""

from collections.abc import Sequence
from typing import Any

from common.experiments.point_gan import PointGAN


def of_he_gan(
    networks: tuple[Any, ...],
    lr: Sequence[float],
    steps: Sequence[int],
    table_size: int,
    ridge: float,
    seeds: int,
) -> tuple[str, list[str | None]]:
    """`networks` are the arguments of `gans.he_gan` after the data. Each of `steps` is one data
    set's, and each lacks something or not on its own."""
    authors = (128, 512, "tanh", 2, "leaking", 2e-4, 2e-4, 100, 1)
    full = (*networks, *lr, table_size, ridge) == authors
    lacking = "the authors' networks of width 128, batch 512, step size 0.0002 and 50,000 steps"
    return (
        f"width {networks[0]}, batch {networks[1]}, step sizes {lr[0]:g} (G) and {lr[1]:g} (D), "
        f"{steps[0]:,} steps (Swiss roll {steps[1]:,}), table {table_size}, seeds: {seeds}",
        [None if full and length >= 50_000 else lacking for length in steps],
    )


def of_ring_gan(
    gan: PointGAN, lr: Sequence[float], steps: Sequence[int], seeds: int
) -> tuple[str, str | None]:
    latent_size, width = gan.generator.widths[:2]
    # GD's figure ends at 20,000 steps, but whether it converges is judged where its script ends.
    long = all(n >= least for n, least in zip(steps, (50_000, 100_000, 20_000), strict=True))
    return (
        f"width {width}, latent size {latent_size}; GD, OGD and Adam at step sizes "
        f"{' / '.join(f'{rate:g}' for rate in lr)} for {' / '.join(f'{n:,}' for n in steps)} "
        f"steps, seeds: {seeds}",
        None
        if long and (width, latent_size, *lr) == (256, 100, 0.01, 0.02, 2e-4)
        else "width 256, latent size 100, and 0.01 / 0.02 / 0.0002 for 50,000 / 100,000 / 20,000",
    )
