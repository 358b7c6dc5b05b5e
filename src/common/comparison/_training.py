"""A problem that is trained to a budget, and one run on it."""

import inspect
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from common import _checks
from common.games._game import Projection
from common.games._oracle import PerPlayer
from common.methods import Adam, InnerSolveWarning, Method
from common.methods._adaptive import Scaling, checked_scaling
from common.optim import GameOptimizer
from common.repro import experiment, resumable
from common.repro.store import randomness

Setup = Callable[[int], tuple[Any, Any, Callable[..., Any], Callable[[], Any]]]

_USUAL = Adam((0.0, 0.9))
_PAUSES = 50  # from one score to the next; a checkpoint can be written in each
_BLOWN_UP = 1e6  # times the first score
# These say nothing about the method, and must not be cached as its result.
_THE_MACHINES = (OSError, MemoryError, torch.OutOfMemoryError)


@dataclass(frozen=True)
class Training:
    """A noisy problem for `compare`, which ranks methods by their score when the budget is spent.

    Args:
        setup: `setup(seed)` returns `(x, y, loss, score)`: new players and their closure, as
            `GameOptimizer` takes them, and a function of no arguments that is better when lower.
            If `loss` has a parameter `movers`, it is told whose gradient is wanted. Draw batches
            from the global generators, which are seeded for you and saved in checkpoints.
        lr: The step sizes tried are multiples of this number, or (x, y) pair.
        max_evaluations: The budget of each run.
        critic_steps: Steps of y for each step of x. Each counts in the budget.
        adaptive: What a method that takes `adaptive=` gets here. Use None if there is no noise.
        project_x, project_y: As for `GameOptimizer`.
        checks: How often a reported run is scored.
        keep: `keep(x, y)` returns a dict of what else to keep from a run's end, such as samples.
        measure: The score's name, for the plot.
        device: Where `setup` puts the players. Runs on a GPU take turns.
    """

    setup: Setup
    lr: PerPlayer
    _: KW_ONLY
    max_evaluations: int = 2000
    critic_steps: int = 1
    adaptive: Scaling = _USUAL
    project_x: Projection | None = None
    project_y: Projection | None = None
    checks: int = 20
    keep: Callable[[Any, Any], Mapping[str, Any]] | None = None
    measure: str = field(default="score", compare=False)
    device: str = field(default="cpu", compare=False)

    def __post_init__(self) -> None:
        _checks.function("setup", self.setup)
        for name in ("project_x", "project_y", "keep"):
            if getattr(self, name) is not None:
                _checks.function(name, getattr(self, name))
        for name in ("max_evaluations", "critic_steps", "checks"):
            object.__setattr__(self, name, _checks.count(name, getattr(self, name)))
        object.__setattr__(self, "lr", _checks.per_player("lr", self.lr, _checks.POSITIVE))
        object.__setattr__(self, "adaptive", checked_scaling("adaptive", self.adaptive))


def _repeatable(run: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """What --verify compares: no seconds, and no scores of a setup whose judge varies."""
    columns = [0] if getattr(given["training"].setup, "judge_varies", False) else [0, 2]
    return run | {"curve": run["curve"][:, columns]}


@experiment(comparable=_repeatable, outliers=0.05)  # of the samples that a run keeps
def train_to_budget(training: Training, method: Method, seed: int, device: str) -> dict[str, Any]:
    """The "curve" of (evaluations, seconds, score), the "outcome", its "reason" and what is "kept".

    `device` is the training's own; the cache and the workers look for it among the arguments.
    """
    randomness.seed(seed)
    made = training.setup(seed)
    if not (isinstance(made, tuple | list) and len(made) == 4 and all(map(callable, made[2:]))):
        raise TypeError(
            "setup must return (x, y, loss, score), of which the last two are functions"
        )
    x, y, loss, score = made
    with _aside(seed):
        first = _number(score())
    if not math.isfinite(first):
        raise ValueError(f"score() must be finite before training, but it is {first}")
    run: dict[str, Any] = {"curve": [(0, 0.0, first)], "steps": 0, "seconds": 0.0}

    def ended(outcome: str, error: Exception | None = None) -> dict[str, Any]:
        with _aside(seed), torch.no_grad():
            kept = dict(training.keep(x, y)) if training.keep and outcome == "finished" else {}
        reason = f"{type(error).__name__}: {error}" if error else ""
        curve = torch.tensor(run["curve"], dtype=torch.float64).numpy()
        return {"curve": curve, "outcome": outcome, "reason": reason, "kept": kept}

    try:
        optimizer = GameOptimizer(
            x, y, method, project_x=training.project_x, project_y=training.project_y
        )
    except ValueError as error:
        return ended("refused", error)
    told = "movers" in inspect.signature(loss).parameters
    closure = (lambda: loss(movers=optimizer.movers)) if told else loss
    tensors = partial(_tensors, optimizer, [x, y])

    def load(saved: dict[str, Any]) -> None:
        for tensor, value in zip(tensors(), saved["tensors"], strict=True):
            tensor.copy_(value)
        optimizer.load_state_dict(saved["optimizer"])
        run.update(saved["run"])

    def save() -> dict[str, Any]:
        return {"tensors": tensors(), "optimizer": optimizer.state_dict(), "run": run}

    pauses, label = training.checks * _PAUSES, f"{type(method).__name__}, seed {seed}"
    for pause in resumable(pauses, save=save, load=load, label=label):
        due, started = training.max_evaluations * (pause + 1) / pauses, time.perf_counter()
        overflowed = False
        try:
            with _quietly():
                while max(optimizer.evaluations, run["steps"]) < due:  # a step may evaluate nothing
                    for _ in range(training.critic_steps - 1):
                        optimizer.step(closure, movers="y")
                    optimizer.step(closure)
                    run["steps"] += 1
        except FloatingPointError:
            overflowed = True
        except _THE_MACHINES:
            raise
        except Exception as error:
            return ended("refused", error)
        run["seconds"] += time.perf_counter() - started
        if overflowed or (
            (pause + 1) % _PAUSES == 0 and optimizer.evaluations > run["curve"][-1][0]
        ):
            with _aside(seed):
                value = math.inf if overflowed else _number(score())
            diverged = not (math.isfinite(value) and value < _BLOWN_UP * max(1, abs(first)))
            run["curve"] += [
                (optimizer.evaluations, run["seconds"], math.inf if diverged else value)
            ]
            if diverged:
                return ended("diverged")
    return ended("finished")


def _number(score: Any) -> float:
    return float(score.detach() if isinstance(score, Tensor) else score)


def _tensors(optimizer: GameOptimizer, players: list[Any]) -> list[Tensor]:
    """The weights, and the buffers of players that are modules or lists of them."""
    parts = [each for p in players for each in (p if isinstance(p, list | tuple) else [p])]
    buffers = [b for part in parts if isinstance(part, nn.Module) for b in part.buffers()]
    weights = [weight for group in optimizer.param_groups for weight in group["params"]]
    return [tensor.detach() for tensor in weights + buffers]


@contextmanager
def _aside(seed: int) -> Iterator[None]:
    """Every score of a seed meets the same random numbers, and takes none from the batches."""
    state = randomness.get_state()
    randomness.seed(2**32 - 1 - seed)
    try:
        yield
    finally:
        randomness.set_state(state)


@contextmanager
def _quietly() -> Iterator[None]:
    # An idle unit's moments decay to subnormal numbers, with which a CPU is very slow.
    flushing = (torch.tensor(1e-30) * 1e-10).item() == 0
    torch.set_flush_denormal(True)
    try:
        with warnings.catch_warnings(action="ignore", category=InnerSolveWarning):
            yield  # a search tries absurd step sizes
    finally:
        torch.set_flush_denormal(flushing)
