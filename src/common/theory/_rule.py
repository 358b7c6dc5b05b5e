"""A linear method on a bilinear game, reduced to the notation of Zhang and Yu."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from common.methods import (
    CGD,
    GDA,
    LCGD,
    SGA,
    ConOpt,
    Extragradient,
    Momentum,
    Optimistic,
    ProximalPoint,
)
from common.theory._inputs import real_array

Pair = tuple[Any, Any]  # a number or an array for x, and one for y
Family = Literal["extragradient", "optimistic", "momentum", "proximal"]

_TUNABLE = ("lr", "beta", "extrapolation", "momentum", "gamma")
_LINEAR = (GDA, Momentum, Extragradient, Optimistic, ProximalPoint, LCGD, SGA, ConOpt, CGD)


@dataclasses.dataclass(frozen=True)
class Rule:
    """One of four recurrences, with each player's parameters.

    `correction` is the weight of AA' in x's extragradient step and of A'A in y's (the paper's
    β2 and β1), or the weight of the previous gradient in the optimistic step.
    """

    family: Family
    alternating: bool
    lr: Pair
    correction: Pair = (0.0, 0.0)
    momentum: Pair = (0.0, 0.0)

    @property
    def has_momentum(self) -> bool:
        return self.family == "momentum" or any(np.any(each) for each in self.momentum)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, (*self.lr, *self.correction, *self.momentum)))

    def map(self, change: Callable[[Any], Any]) -> Rule:
        """Apply `change` to every parameter."""
        pairs = (self.lr, self.correction, self.momentum)
        return Rule(self.family, self.alternating, *((change(x), change(y)) for x, y in pairs))

    def polynomial(self, lam: Any, sigma: Any) -> Any:
        """Evaluate the characteristic polynomial at `lam`, a number or a `Polynomial`.

        A singular value couples one coordinate of x to one of y. The determinant of that 2 x 2
        block is own_x own_y + σ² cross_x cross_y, and alternating multiplies cross_y by λ
        (Theorem 2.3).
        """
        own, cross = [], []
        for lr, correction, momentum in zip(self.lr, self.correction, self.momentum, strict=True):
            if self.family == "proximal":
                own.append(lam - 1)
                cross.append(lam * lr)
            elif self.family == "optimistic":
                own.append(lam * (lam - 1))
                cross.append(lam * lr - correction)
            elif self.has_momentum:
                own.append((lam - 1) * (lam - momentum) + lam * (correction * sigma**2))
                cross.append(lam * lr)
            else:
                own.append(lam - 1 + correction * sigma**2)
                cross.append(lr)
        coupling = cross[0] * cross[1] * sigma**2
        return own[0] * own[1] + (lam * coupling if self.alternating else coupling)


def rule_of(method: Any, grid: dict[str, Any]) -> Rule:
    """Describe `method`, with the arrays of `grid` in place of the fields that they name."""
    if type(method) not in _LINEAR:  # a subclass may step otherwise
        names = ", ".join(kind.__name__ for kind in _LINEAR)
        raise TypeError(
            f"method must be one of {names}, whose steps are a fixed linear "
            f"recurrence on a bilinear game; got {method!r}. "
            "For GDAAM see simultaneous_bound and alternating_bound."
        )
    if getattr(method, "adaptive", None) is not None:
        raise ValueError(f"method is adaptive, so its steps are not linear: {method!r}")
    given = _parameters(method, grid)
    lr, alternating = given["lr"], getattr(method, "alternating", False)
    match method:
        case GDA():
            return Rule("extragradient", alternating, lr)
        case Momentum():
            return Rule("momentum", alternating, lr, momentum=given["beta"])
        case Optimistic():
            return Rule("optimistic", alternating, lr, given.get("beta", (lr[0] / 2, lr[1] / 2)))
        case ProximalPoint() | CGD():  # CGD's local game is the bilinear game itself
            return Rule("proximal", alternating, lr)
    # The rest add the same term to a player's gradient, and differ in its weight.
    weight = given["gamma"] if "gamma" in given else given.get("extrapolation", lr)[::-1]
    correction = (lr[0] * weight[0], lr[1] * weight[1])
    return Rule("extragradient", alternating, lr, correction, given.get("momentum", (0.0, 0.0)))


def _parameters(method: Any, grid: dict[str, Any]) -> dict[str, Pair]:
    fields = {name: getattr(method, name) for name in _TUNABLE if hasattr(method, name)}
    if unknown := sorted(grid.keys() - fields.keys()):
        raise TypeError(
            f"{type(method).__name__} has no parameter {unknown[0]!r} to vary; "
            f"it has {', '.join(fields)}"
        )
    pairs = {}
    for name, value in (fields | grid).items():
        if value is None and name not in grid:
            continue
        pair = value if isinstance(value, tuple) else (value, value)
        if len(pair) != 2:
            raise ValueError(f"{name} as a tuple is an (x, y) pair; give a grid as an array")
        pairs[name] = (real_array(pair[0], name), real_array(pair[1], name))
    if any((lr <= 0).any() for lr in pairs["lr"]):
        raise ValueError("lr must be positive")
    shapes = {name: (x.shape, y.shape) for name, (x, y) in pairs.items()}
    try:
        np.broadcast_shapes(*(shape for pair in shapes.values() for shape in pair))
    except ValueError:
        raise ValueError(f"the grid's shapes for x and y do not broadcast: {shapes}") from None
    return pairs
