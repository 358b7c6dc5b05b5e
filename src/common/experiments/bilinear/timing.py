"""The time of a step on a dense matrix, with every method compiled alike."""

import math
import time
from collections.abc import Iterator, Mapping

import numpy as np
import torch

from common import games
from common.methods import Method
from common.solve._stepper import Stepper


def seconds_a_step(
    methods: Mapping[str, Method], size: int, steps: int, rounds: int
) -> dict[str, list[float]]:
    """One timing a round. The methods take turns in a random order, to share any disturbance."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((size, size)) / (2.1 * size**0.5)  # its norm is a little under 1
    game, names = games.Bilinear(A), list(methods)
    timers = {name: _timings(game, methods[name], steps, rng) for name in names}
    seconds: dict[str, list[float]] = {name: [] for name in names}
    for _ in range(rounds):
        for index in rng.permutation(len(names)):
            seconds[names[index]].append(next(timers[names[index]]))
    return seconds


@torch.no_grad()
def _timings(
    game: games.Bilinear, method: Method, steps: int, rng: np.random.Generator
) -> Iterator[float]:
    while True:  # a run that breaks down makes way for a new one
        oracle, z, _ = game._bind(*rng.standard_normal((2, len(game.A))))
        stepper = Stepper(method, oracle, method.init(oracle, z), stride=10**6, most=10**6)
        z, _, broke = stepper.take(z, 2, math.inf)  # the second step loads the kernel
        while not broke:
            started = time.perf_counter()
            z, taken, broke = stepper.take(z, steps, math.inf)
            yield (time.perf_counter() - started) / (taken + broke)
