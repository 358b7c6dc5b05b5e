"""Averaging of iterates."""

from dataclasses import dataclass

from torch import Tensor

from common import _checks
from common.games._oracle import Oracle
from common.methods._method import State
from common.methods._wrapper import Wrapper


@dataclass(frozen=True)
class Averaged(Wrapper):
    """Run `method` unchanged, and report the mean of its iterates z_1, ..., z_t:

        mean <- mean + weight (z_t - mean)

    The weight is 1 / t, or with `decay` the larger of that and 1 - decay, which forgets the past.
    Averaging finds the centre of a cycle; it cannot rescue a method that diverges.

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
        iterate = self.method.step(game, state.get("averaged.iterate", z), state)
        count = state.get("averaged.count", 0) + 1
        state.update({"averaged.iterate": iterate, "averaged.count": count})
        return z.lerp(iterate, 1 / count if self.decay is None else max(1 / count, 1 - self.decay))
