"""A problem that is trained to a budget."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from common import _checks
from common.games._game import Projection
from common.games._oracle import PerPlayer
from common.methods import Adam
from common.methods._adaptive import Scaling, checked_scaling

Setup = Callable[[int], tuple[Any, Any, Callable[..., Any], Callable[[], Any]]]

_USUAL = Adam((0.0, 0.9))
_JUDGED = 4


@dataclass(frozen=True)
class Training:
    """A noisy problem for `compare`, which ranks methods by their score at the end of a budget.

    Args:
        setup: `setup(seed)` returns `(x, y, loss, score)`: new players and their closure, as
            `GameOptimizer` takes them, and a function of no arguments that is better when lower.
            If `loss` has a parameter `movers`, it is told whose gradient is wanted. Draw batches
            from the global generators, which are seeded for you and saved in checkpoints. An
            iterator or a private generator would start again when a run resumes.
        lr: The step sizes tried are multiples of this number, or (x, y) pair.
        max_evaluations: The budget of each run.
        critic_steps: Steps of y for each step of x. Each counts in the budget. Above 1, only
            first-order methods can play.
        adaptive: What a method that takes `adaptive=` gets here. Use None if there is no noise.
            A player on a simplex or a ball is never scaled.
        project_x, project_y: As for `GameOptimizer`.
        checks: How often a reported run is scored for its curve.
        tail: A run's result is the mean of four scores, spread over this last share of the budget.
            With 0 it is the last score.
        keep: `keep(x, y)` returns a dict of what else to keep from a run's end, such as samples.
            Its entries become columns of the race's `runs`.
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
    tail: float = 0.2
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
        object.__setattr__(self, "tail", _checks.number("tail", self.tail, _checks.FRACTION))
        object.__setattr__(self, "lr", _checks.per_player("lr", self.lr, _checks.POSITIVE))
        object.__setattr__(self, "adaptive", checked_scaling("adaptive", self.adaptive))

    def checked_at(self) -> list[int]:
        """The evaluations at which a run is scored for its curve."""
        return self._marks(np.arange(1, self.checks + 1) / self.checks)

    def judged_at(self) -> list[int]:
        """The evaluations at which the scores are taken whose mean is a run's result."""
        return self._marks(1 - self.tail * np.arange(_JUDGED)[::-1] / _JUDGED)

    def _marks(self, shares: np.ndarray) -> list[int]:
        return [math.ceil(round(self.max_evaluations * share, 6)) for share in shares]
