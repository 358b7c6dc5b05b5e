"""What notebook 02 will need, for `--dry-run` and the checks before a run."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from common import methods
from common.experiments.bilinear import gaussian, gaussian_mean, races
from common.experiments.bilinear.authors import AuthorsGDAAM
from common.repro.needs import Needs, Work, loop
from common.solve._stepper import Stepper


def _compiled(size: int, table_size: int) -> Callable[[], object]:
    game, x0, y0, _ = gaussian.problem(size, 0, dense=size <= races.DENSE_UP_TO)
    method, (oracle, z, _) = AuthorsGDAAM(1.0, table_size, True), game._bind(x0, y0)
    stepper = Stepper(method, oracle, method.init(oracle, z), 10**6, 10**6)

    def advance() -> None:
        nonlocal z
        z = stepper.take(z, 500, math.inf)[0]

    return advance


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    def race(runs: int, steps: int, size: int, table_size: int = 10) -> Work:
        start = partial(_compiled, size, table_size)
        return Work(f"n = {size}", runs, steps / 500, start, 8 * size**2, on_device=False)

    def wgan(steps: int) -> object:
        return gaussian_mean.train(methods.GDA(0.02), p.batch_size, steps, p.seeds)

    sizes = zip(p.sizes, p.games, p.race_steps, p.restart_steps, strict=True)
    work = [
        race(2 * count + 1, (2 * count * cap + ours) // (2 * count + 1), n)
        for n, count, cap, ours in sizes
    ]
    work += [race(n * p.study_games, p.study_steps, p.study_size, k) for n, k in ((6, 10), (4, 75))]
    return Needs([*work, loop("WGAN", 11, 2.5 * p.wgan_steps, wgan)])
