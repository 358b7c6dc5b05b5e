"""A game's field as a smooth function, and its differences at the width that suits them."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from common.games._autograd import uncompiled
from common.games._oracle import Oracle, X, Y
from common.games.differences._kinks import Kinks
from common.games.differences._untouched import Surroundings
from common.linalg.vectors import Operator, epsilon, safe_norm

_AGREED = 1e-3  # a relative error that needs no explanation


class Comparison(NamedTuple):
    """The best difference along a direction, and how a claimed product stands beside it."""

    value: Tensor  # 0 where the gradient is only rounding
    width: float
    noise: float  # the difference's own relative error
    error: float = math.inf  # the claimed product's

    @property
    def confirmed(self) -> bool:
        return self.error <= _AGREED

    @property
    def contradicted(self) -> bool:
        return self.error > max(_AGREED, 4 * self.noise)


class SmoothField:
    """The field near z. Every call has the same draws, buffers and kinks, and changes nothing.

    Attributes:
        value: The field at z, in float32 at least.
        repeats: Whether a second call gave it again. If not, differences mean nothing.
    """

    def __init__(self, oracle: Oracle, z: Tensor, surroundings: Surroundings) -> None:
        self._oracle, self._z, self._surroundings = oracle, z, surroundings
        self._type = torch.promote_types(z.dtype, torch.float32)
        self._reach = max(1.0, z.abs().max().item())
        self._kinks = Kinks(), Kinks()
        self.value = self.at(z)
        if not self.value.isfinite().all():
            raise FloatingPointError("the game's gradient is not finite at this point")
        again = self.at(z, self._kinks)
        self.repeats = safe_norm(again - self.value) <= _AGREED * safe_norm(self.value)

    def at(self, point: Tensor, kinks: tuple[Kinks, Kinks] | None = None) -> Tensor:
        """Each player's gradient is from its own turn, since a closure may ask whose it is."""
        parts = []
        with uncompiled():
            for player, held in zip((X, Y), kinks or (None, None), strict=True):
                with self._surroundings.untouched() as watcher, watcher, held or nullcontext():
                    part = self._oracle.field(point.to(self._z.dtype, copy=True), player)
                    parts.append(part.to(self._type, copy=True))
        return torch.cat(parts)

    @contextmanager
    def by_autograd(self) -> Iterator[tuple[Tensor, Operator]]:
        """The field, and products with its Jacobian. Take no difference inside the block."""
        z = self._z
        with self._surroundings.untouched() as watcher:
            # Silence the warning about detach(): finite differences handle that case.
            with watcher, warnings.catch_warnings(action="ignore", category=UserWarning):
                local = self._oracle.linearize(z.clone())
            yield local.field.to(self._type), lambda v: local.jacobian(v.to(z.dtype)).to(self._type)

    def difference(self, direction: Tensor, width: float) -> Tensor:
        step = width * self._unit(direction)
        ahead, behind = (self.at(self._z + s * direction, self._kinks) for s in (step, -step))
        return (ahead - behind) / (2 * step)

    def compare(self, direction: Tensor, rows: Tensor, claimed: Tensor | None = None) -> Comparison:
        """Try ever narrower differences, until one confirms `claimed`. `rows` weighs the errors."""
        rounding = max(epsilon(self._z), *(each.epsilon for each in self._kinks))
        width, ladder = min(1.0, 8 * rounding**0.25), list[Comparison]()
        while (width := width / 4) > rounding**0.75 / 2:
            try:
                value = self.difference(direction, width)
            except (ArithmeticError, AssertionError, RuntimeError, ValueError):
                continue  # so far out, the loss is not defined
            if not value.isfinite().all():
                continue
            size = value.abs() + self.value.abs() / self._unit(direction)
            live = self._above_rounding(
                self.value.abs() + width * self._unit(direction) * value.abs()
            )
            gap = partial(self._gap, rows * live, value)
            # The wider difference gives this one's error, unless rounding has made both 0.
            change = gap(ladder[-1].value) if ladder else math.inf
            noise = max(change, gap(value + size * rounding / (4 * width)))
            error = math.inf if claimed is None else gap(claimed)
            ladder.append(Comparison(value * live, width, noise, error))
            if ladder[-1].confirmed:
                return ladder[-1]
        if ladder and not any(each.value.any() for each in ladder):  # the game is flat
            return ladder[0]._replace(noise=0.0)
        nothing = Comparison(0 * direction, width, math.inf)
        return min(ladder, key=lambda each: each.noise, default=nothing)

    def _unit(self, direction: Tensor) -> float:
        """The multiple of `direction` that a width of 1 stands for."""
        return self._reach / (direction.abs().max().item() or 1.0)

    def _above_rounding(self, sizes: Tensor) -> Tensor:
        """A bias before batch norm has a gradient of rounding alone, which Adam would magnify."""
        parts = self._oracle.split(sizes)
        return torch.cat([part >= 30 * epsilon(part) * part.max() for part in parts])

    def _gap(self, rows: Tensor, first: Tensor, second: Tensor) -> float:
        """The larger of the players' relative differences, since their scales may differ."""
        first, second = rows * first, rows * second
        floor = 1e-3 * max(safe_norm(first), safe_norm(second)) or 1.0
        return max(
            safe_norm(a - b) / max(safe_norm(a), safe_norm(b), floor)
            for a, b in zip(self._oracle.split(first), self._oracle.split(second), strict=True)
        )
