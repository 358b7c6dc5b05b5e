"""What notebook 08 will need, for `--dry-run` and the checks before a run."""

from pathlib import Path
from typing import Any

import torch

from common import games, methods, solve
from common.methods import Method
from common.repro.needs import Needs, loop


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    def entrant(steps: int) -> object:
        game, start = games.ZeroSum(lambda x, y: x @ y), torch.ones(p.size, dtype=torch.float64)
        method: Method = methods.Optimistic(0.1)
        return solve(game, method, start, start, steps, tol=0)

    # A step takes three evaluations on average, and half of the runs end early.
    return Needs([loop("race", 19 * 17, len(p.step_sizes) * p.max_evaluations / 6, entrant)])
