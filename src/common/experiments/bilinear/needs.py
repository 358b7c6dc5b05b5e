"""The memory that notebook 02 will need, for `--dry-run` and the checks before a run."""

from pathlib import Path
from typing import Any

from common.repro.needs import Needs, Work

_COPIES = 2  # of the largest array, at the peak; measured


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    matrices = _COPIES * 8 * max(*p.sizes, p.study_size) ** 2
    batches = _COPIES * 8 * 2 * p.seeds * p.batch_size
    return Needs(
        [
            Work("timed steps", 1, host_bytes=matrices, on_device=False),
            Work("WGAN", 1, host_bytes=batches, on_device=False),
        ]
    )
