"""The notebooks whose games are small, and stay on the CPU. Each counts its main loops only."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch

from common import games, methods, solve
from common._steps import Stepper
from common.experiments.bilinear import gaussian, gaussian_mean, races
from common.experiments.bilinear.authors import AuthorsGDAAM
from common.methods import Method
from common.repro.needs import Needs, Work

_BATCH = 50  # steps in a timed call


def loop(
    label: str, runs: int, steps: float, take: Callable[[int], object], batch: int = _BATCH
) -> Work:
    """`take(n)` takes n steps."""
    return Work(label, runs, steps / batch, lambda: partial(take, batch), on_device=False)


def _two_variables(steps: int) -> object:
    return solve(games.TWO_VARIABLE["ridge"], methods.Extragradient(0.1), 3, 3, steps, tol=0)


def tour(p: Any, data_dir: Path, device: str) -> Needs:
    return Needs([loop("paths", 1, 10 * p.steps, _two_variables)])


def theory(p: Any, data_dir: Path, device: str) -> Needs:
    rates = (14 + 4 * len(p.search_conditions)) * p.steps
    return Needs(
        [loop("runs", 14, (rates + 100 * p.starts * p.cycles + 50 * p.cubics) / 14, _two_variables)]
    )


def two_variable(p: Any, data_dir: Path, device: str) -> Needs:
    nearby = loop("nearby starts", 16, p.nearby_starts * p.nearby_steps / 2, _two_variables)
    return Needs([loop("paths", 72, p.steps, _two_variables), nearby])


def _compiled(size: int, table_size: int) -> Callable[[], object]:
    game, x0, y0, _ = gaussian.problem(size, 0, dense=size <= races.DENSE_UP_TO)
    method, (oracle, z, _) = AuthorsGDAAM(1.0, table_size, True), game._bind(x0, y0)
    stepper = Stepper(method, oracle, method.init(oracle, z), 10**6, 10**6)

    def advance() -> None:
        nonlocal z
        z = stepper.take(z, 500, math.inf)[0]

    return advance


def bilinear(p: Any, data_dir: Path, device: str) -> Needs:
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


def head_to_head(p: Any, data_dir: Path, device: str) -> Needs:
    def entrant(steps: int) -> object:
        game, start = games.ZeroSum(lambda x, y: x @ y), torch.ones(p.size, dtype=torch.float64)
        method: Method = methods.Optimistic(0.1)
        return solve(game, method, start, start, steps, tol=0)

    # A step takes three evaluations on average, and half of the runs end early.
    return Needs([loop("race", 19 * 17, len(p.step_sizes) * p.max_evaluations / 6, entrant)])
