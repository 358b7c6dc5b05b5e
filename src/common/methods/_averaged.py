"""Averaging of iterates."""

import warnings
from dataclasses import dataclass

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import BOTH, Oracle
from common.linalg.buffers import spare
from common.methods._idle import counted, of_count, unless_idle
from common.methods._method import State
from common.methods._wrapper import Wrapper

_EDITED = (
    "the parameters were changed between steps, so Averaged begins its mean anew. To clamp them, "
    "give GameOptimizer project_x= or project_y= instead."
)


@dataclass(frozen=True)
class Averaged(Wrapper):
    """Run `method` unchanged, and report the mean of its iterates z_1, ..., z_t:

        mean <- mean + weight (z_t - mean)

    The weight is 1 / t, or with `decay` the larger of that and 1 - decay, which forgets the past.
    Averaging finds the centre of a cycle; it cannot rescue a method that diverges.

    Args:
        method: The method whose iterates are averaged.
        decay: None for a uniform mean, or a number near 1 such as 0.999.

    >>> from common import games, methods, solve
    >>> method = Averaged(methods.GDA(lr=0.5, alternating=True))
    >>> print(solve(games.Bilinear([[1.0]]), method, 1.0, 1.0, tol=1e-2).status)
    converged

    Yazici et al., "The Unusual Effectiveness of Averaging in GAN Training".
    """

    decay: float | None = None

    _outermost = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decay is not None:
            self._check("decay", _checks.number, _checks.FRACTION)

    def step(self, game: Oracle, z: Tensor, state: State) -> Tensor:
        game._rebase(iterate := state.get("averaged.iterate", z))
        stepped, idle = self.method._advance(game, iterate, state), game._idle(BOTH)
        iterate = game.edited(stepped)
        count = counted(state.get("averaged.count", 0), idle.flags if idle else ())
        state.update({"averaged.iterate": iterate, "averaged.count": count})
        least = 0 if self.decay is None else 1 - self.decay
        weight = of_count(lambda n: max(1 / n, least), count, idle, z)
        if z.element_size() < 4:  # in 16 bits the mean's small moves would round to nothing
            mean = state.get("averaged.mean", z).float().lerp(iterate.float(), weight)
            state["averaged.mean"] = mean
            return mean.to(z.dtype)
        mean = torch.lerp(z, iterate, weight, out=spare(z))
        if idle is None or idle.mask is None:
            return mean
        return unless_idle(idle, mean, torch.sub(iterate, stepped, out=spare(z)).add_(z))

    def _remembers_points(self) -> bool:
        return True

    def _follow_edit(self, game: Oracle, state: State, z: Tensor, left: Tensor) -> None:
        if torch.equal(z, left):
            return
        warnings.warn(_EDITED, stacklevel=2)
        before = state["averaged.iterate"]
        state.update({"averaged.iterate": before.where(z == left, z), "averaged.count": 0})
        self.method._follow_edit(game, state, state["averaged.iterate"], before)
