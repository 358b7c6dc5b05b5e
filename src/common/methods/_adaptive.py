"""Per-coordinate scaling of a method's gradients."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import BOTH, IdleTensors, Oracle, Player, X, Y
from common.linalg.buffers import joined, spare
from common.methods._idle import counted, of_count, unless_idle


class Adaptive(ABC):
    @abstractmethod
    def _moments(
        self, gradient: Tensor, key: str, state: dict[str, Any], idle: IdleTensors | None
    ) -> tuple[Tensor, Tensor]:
        """Take in a gradient; return the numerator and a new denominator of the scaled one."""


Scaling = Adaptive | tuple[Adaptive | None, Adaptive | None] | None  # for both players, or each


def checked_scaling(name: str, value: Any) -> Scaling:
    each = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(each) != 2 or not all(isinstance(one, Adaptive | None) for one in each):
        raise TypeError(
            f"{name} must be Adam(), RMSProp(), None or an (x, y) pair of them, got {value!r}"
        )
    return each if isinstance(value, tuple | list) and any(each) else each[0]


def scaling_of(method: Any, player: Player) -> Adaptive | None:
    """A user's method may give the name `adaptive` to a value of any type."""
    value = getattr(method, "adaptive", None)
    own = value[player is Y] if isinstance(value, tuple | list) and len(value) == 2 else value
    return own if isinstance(own, Adaptive) else None


def moments(
    scaling: Scaling, game: Oracle, gradient: Tensor, player: Player, state: dict[str, Any]
) -> tuple[Tensor, Tensor]:
    """Take in the player's gradient; return the numerator and denominator of the scaled one."""

    def of(rule: Adaptive | None, part: Tensor, own: Player, key: str) -> tuple[Tensor, Tensor]:
        if rule is None:
            return part, torch.ones_like(part)
        return rule._moments(part, key, state, game._idle(own))

    if not isinstance(scaling, tuple):
        return of(scaling, gradient, player, player)
    if player is not BOTH:
        return of(scaling[player is Y], gradient, player, player)
    x, y = map(of, scaling, game.split(gradient), (X, Y), ("both.x", "both.y"))
    return joined((x[0], y[0])), joined((x[1], y[1]))


def _running_square(
    previous: Tensor, gradient: Tensor, decay: float, idle: IdleTensors | None
) -> Tensor:
    square = torch.mul(previous, decay, out=spare(previous))
    square.addcmul_(gradient, gradient, value=1 - decay)
    return unless_idle(idle, square, previous)


@dataclass(frozen=True)
class Adam(Adaptive):
    """Replace a gradient by m / (sqrt(v) + eps), as `torch.optim.Adam` does.

    Args:
        betas: The decay of the running means m, of the gradient, and v, of its square. The first
            may be negative, above -1, for negative momentum.
        eps: Keeps the divisor above zero.

    Kingma and Ba, "Adam: A Method for Stochastic Optimization", Algorithm 1.
    """

    betas: tuple[float, float] = (0.9, 0.999)
    eps: float = 1e-8

    def __post_init__(self) -> None:
        if not isinstance(self.betas, tuple | list) or len(self.betas) != 2:
            raise ValueError(f"betas must be a pair of decay rates, got {self.betas!r}")
        first = _checks.number("betas", self.betas[0], _checks.SIGNED_FRACTION)
        second = _checks.number("betas", self.betas[1], _checks.FRACTION)
        object.__setattr__(self, "betas", (first, second))
        _checks.number("eps", self.eps, _checks.POSITIVE)

    def _moments(
        self, gradient: Tensor, key: str, state: dict[str, Any], idle: IdleTensors | None
    ) -> tuple[Tensor, Tensor]:
        first, second = self.betas
        if f"{key}.count" not in state:
            state[f"{key}.mean"] = state[f"{key}.square"] = torch.zeros_like(gradient)
        count = state[f"{key}.count"] = counted(
            state.get(f"{key}.count", 0), idle.flags if idle else ()
        )
        square = _running_square(state[f"{key}.square"], gradient, second, idle)
        state[f"{key}.square"], previous = square, state[f"{key}.mean"]
        unbias = of_count(lambda n: (1 - second**n) ** -0.5, count, idle, gradient)
        root = torch.sqrt(square, out=spare(square)).mul_(unbias).add_(self.eps)
        mean = torch.lerp(previous, gradient, 1 - first, out=spare(root)) if first else gradient
        state[f"{key}.mean"] = unless_idle(idle, mean, previous)
        if first == 0:
            return gradient, root
        unbias = of_count(lambda n: 1 - first**n, count, idle, mean)
        return unless_idle(idle, torch.div(mean, unbias, out=spare(mean)), 0), root


@dataclass(frozen=True)
class RMSProp(Adaptive):
    """Replace a gradient g by g / (sqrt(v) + eps), where v <- rho v + (1 - rho) g².

    v starts at `initial`: 0 as in `torch.optim.RMSprop`, or 1 for gentle first steps.

    Args:
        rho: The decay of the running mean v.
        initial: Where v starts.
        eps: Keeps the divisor above zero.
    """

    rho: float = 0.9
    initial: float = 0.0
    _: KW_ONLY
    eps: float = 1e-8

    def __post_init__(self) -> None:
        _checks.number("rho", self.rho, _checks.FRACTION)
        _checks.number("eps", self.eps, _checks.POSITIVE)
        _checks.number("initial", self.initial, _checks.NON_NEGATIVE)

    def _moments(
        self, gradient: Tensor, key: str, state: dict[str, Any], idle: IdleTensors | None
    ) -> tuple[Tensor, Tensor]:
        previous = state.get(f"{key}.square")
        if previous is None:
            previous = torch.full_like(gradient, self.initial)
        square = state[f"{key}.square"] = _running_square(previous, gradient, self.rho, idle)
        return gradient, torch.sqrt(square, out=spare(square)).add_(self.eps)
