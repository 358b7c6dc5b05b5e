"""What notebook 04 will need, for `--dry-run` and the checks before a run."""

from pathlib import Path
from typing import Any

from common import methods
from common.datasets.points import grid
from common.experiments.density import gans
from common.experiments.point_gan.needs import training
from common.repro.needs import Needs


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    gan = gans.he_gan(grid(), p.width, p.batch_size, p.activation, p.discriminator_layers, p.loss)
    ring, adam = gans.ring_gan(p.ring_width, p.ring_latent_size), methods.Adam((0, 0.9))
    mixed = methods.GDAAM(1e-4, p.table_size, True, False, 1, adaptive=adam)
    both = sum(p.steps) + p.probe_steps
    return Needs(
        [
            training(gan, methods.GDA(1e-4, True, adaptive=adam), p.seeds, both, device),
            training(gan, mixed, p.seeds, both + (1 + len(p.other_ridges)) * p.steps[1], device),
            training(
                ring,
                methods.Optimistic(0.01, None, True),
                p.ring_seeds,
                2 * sum(p.ring_steps),
                device,
            ),
        ]
    )
