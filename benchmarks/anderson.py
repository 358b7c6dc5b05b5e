"""`AndersonMixer` beside torchdeq, and beside the memory's own speed."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator

import numpy as np
import psutil
import torch
from torch import Tensor
from torchdeq.solver.anderson import anderson_solver

from benchmarks.measure import Row, agree, in_turn, timed
from common.optim import AndersonMixer

TABLE, TENSORS = 50, 50


class Contraction:
    """w -> slope * w + offset, and the iterates of each solver on it."""

    def __init__(self, size: int) -> None:
        torch.manual_seed(0)
        self.slope, self.offset = 0.88 * torch.rand(size), torch.randn(size)
        self.ours = self.theirs = self.offset

    def mix(self, restart: bool = True) -> float:
        """Seconds in `step`, over a whole cycle after the first."""
        flat = torch.zeros_like(self.offset)
        mixer, seconds = AndersonMixer(flat.chunk(TENSORS), TABLE, restart=restart), []
        for _ in range(2 * TABLE + 1):
            flat.mul_(self.slope).add_(self.offset)
            seconds.append(timed(mixer.step)())
        self.ours = flat
        return float(np.mean(seconds[-TABLE:]))

    def torchdeq(self) -> float:
        """Seconds between its calls of the map, once its table is full."""
        entered, left = [], []

        def apply(w: Tensor) -> Tensor:
            entered.append(time.perf_counter())
            image = w * self.slope + self.offset
            left.append(time.perf_counter())
            return image

        start = torch.zeros_like(self.offset)[None]
        self.theirs = anderson_solver(apply, start, max_iter=TABLE + 12, tol=0, m=TABLE)[0][0]
        return float(np.mean(np.subtract(entered[1:], left[:-1])[-10:]))


def _peak_vectors(size: int) -> float:
    """The growth of a fresh process's peak memory over a cycle, in parameter vectors."""
    flat = torch.ones(size)
    before = psutil.Process().memory_info().rss
    mixer = AndersonMixer(flat.chunk(TENSORS), TABLE)
    for _ in range(TABLE + 2):
        flat.mul_(0.9)
        mixer.step()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return (peak - before) / flat.nbytes


def rows() -> Iterator[Row]:
    # First, since a child process inherits its parent's record of peak memory.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        peak = pool.apply(_peak_vectors, (10**7,))
    yield Row(
        "mixer's peak memory, 1e7 parameters", "2p + 8", [peak], [2 * TABLE + 8], "", 1, "vectors"
    )

    problem, table, vector = Contraction(10**6), torch.randn(TABLE, 10**6), torch.randn(10**6)

    def read() -> float:
        return float(np.median([timed(lambda: table @ vector)() for _ in range(9)]))

    ours, sliding, theirs, reads = in_turn(
        problem.mix, lambda: problem.mix(restart=False), problem.torchdeq, read, rounds=3
    )
    same = agree("fixed points", problem.ours, problem.theirs, 1e-4)
    work = "`AndersonMixer.step`, 1e6 parameters, table 50"
    yield Row(work, "torchdeq", ours, theirs, same, 0.1)
    yield Row("the same", "`table @ vector`", ours, reads, "", 1.3)
    yield Row("the same with a sliding window, as torchdeq has", "torchdeq", sliding, theirs, same)

    large = Contraction(10**7)
    big, small = in_turn(large.mix, lambda: 10 * problem.mix(), rounds=2)
    same = agree("exact fixed point", large.ours, large.offset / (1 - large.slope), 1e-4)
    yield Row("`AndersonMixer.step`, 1e7 parameters", "10 times 1e6", big, small, same)
