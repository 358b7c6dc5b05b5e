"""What notebook 04 will need, for `--dry-run` and the checks before a run."""

from pathlib import Path
from typing import Any

from common import methods
from common.experiments.density import gans
from common.experiments.point_gan.needs import training
from common.repro.needs import Needs


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    gan, _, ring = gans.sized(p).values()
    adam = methods.GDA(1e-4, alternating=True, adaptive=methods.Adam((0, 0.9)))
    mixed = methods.GDAAM(
        1e-4, p.table_size, alternating=True, restart=False, ridge=1, adaptive=adam.adaptive
    )
    optimistic = methods.Optimistic(0.01, alternating=True)
    steps = sum(p.steps) + p.probe_steps
    other_ridges = (1 + len(p.other_ridges)) * p.steps[1]  # one of them is no ridge at all
    # Each ridge in `shown_ridges` costs one run.
    tried = {*p.shown_ridges} - {p.ridge, *p.other_ridges}
    other_ridges += len(tried) * p.steps[1] / p.seeds
    both_orders = 2 * sum(p.ring_steps)
    return Needs(
        [
            training("Adam", gan, adam, p.seeds, steps, device),
            training("GDA-AM", gan, mixed, p.seeds, steps + other_ridges, device),
            training("the ring", ring, optimistic, p.ring_seeds, both_orders, device),
        ]
    )
