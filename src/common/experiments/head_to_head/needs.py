"""The memory that notebook 08 will need, for `--dry-run` and the checks before a run."""

from pathlib import Path
from typing import Any

from common.comparison import paper_problems
from common.repro.needs import Needs, Work

_COPIES = 10  # of its matrix, while a problem is drawn by way of an SVD; measured
_LARGE_COPIES = 4


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    matrices = 8 * max(_COPIES * p.size**2, _LARGE_COPIES * p.large_size**2)
    return Needs([Work("race", len(paper_problems()), host_bytes=matrices, on_device=False)])
