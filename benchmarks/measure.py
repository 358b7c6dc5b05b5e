"""Timing two things side by side."""

import multiprocessing
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Row:
    """One comparison. `ours` and `theirs` hold a cost for each round, in `unit`."""

    work: str
    peer: str
    ours: Sequence[float]
    theirs: Sequence[float]
    agreement: str
    at_most: float | None = None  # the target for ours / theirs
    unit: str = "s"

    def cells(self) -> list[str]:
        ratios = np.divide(self.ours, self.theirs)
        ratio, target = float(np.median(ratios)), ""
        if self.at_most is not None:
            target = f"{self.at_most:.3g}: {'met' if ratio <= self.at_most else '**missed**'}"
        spread = f" ({ratios.min():.3g} to {ratios.max():.3g})" if len(ratios) > 1 else ""
        ours, theirs = (self._format(np.median(costs)) for costs in (self.ours, self.theirs))
        return [
            self.work,
            ours,
            f"{self.peer}: {theirs}",
            f"{ratio:.3g}{spread}",
            target,
            self.agreement,
        ]

    def _format(self, cost: float) -> str:
        if self.unit != "s":
            return f"{cost:.4g} {self.unit}"
        factor, unit = (1, "s") if cost >= 1 else (1e3, "ms") if cost >= 1e-3 else (1e6, "µs")
        return f"{cost * factor:.3g} {unit}"


def timed(work: Callable[[], object], per: int = 1) -> Callable[[], float]:
    """A function that does `work` and returns its seconds divided by `per`."""

    def seconds() -> float:
        started = time.perf_counter()
        work()
        return (time.perf_counter() - started) / per

    return seconds


def in_turn(*contenders: Callable[[], float], rounds: int) -> list[list[float]]:
    """Each contender's cost in each round. The order flips, so that neither always goes first."""
    costs: list[list[float]] = [[] for _ in contenders]
    for index in range(rounds):
        for contender, own in list(zip(contenders, costs, strict=True))[:: -1 if index % 2 else 1]:
            own.append(contender())
    return costs


def agree(what: str, ours: object, theirs: object, within: float) -> str:
    """Stop unless the answers match to a relative error of `within`; say how well they do."""
    gap = np.linalg.norm(np.subtract(np.asarray(ours), np.asarray(theirs)))
    gap /= np.linalg.norm(np.asarray(theirs))
    if not gap <= within:
        raise AssertionError(f"{what} differ by {gap:.1e}, more than {within:.0e}")
    return f"{what} to {gap:.0e}" if gap else f"{what} equal"


def _resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def _growth(work: Callable[..., object], *arguments: object) -> int:
    before = _resident("VmRSS")
    work(*arguments)
    return _resident("VmHWM") - before


def in_a_new_process(*call: object) -> float:
    """The gigabytes by which the call raises a fresh process's peak memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_growth, call) / 1e9
