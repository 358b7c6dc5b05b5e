"""Products with the Jacobian of the field that training follows.

Autograd's second derivatives are exact and fast, but they can be those of another field: it applies
a custom `backward` twice, stops at `detach`, and holds the norm of `weight_norm` constant. So they
are used only if a finite difference of the field does not contradict them.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from common.diagnose._kinks import Kinks
from common.diagnose._untouched import Surroundings
from common.games import Oracle, Player
from common.games._autograd import uncompiled
from common.linalg.vectors import Operator, epsilon, random_signs, safe_norm

_AGREED = 1e-3  # a relative error that needs no explanation
_USABLE = 0.03  # the largest relative error of differences that tell anything
_CAUSES = "a custom backward, detach(), weight_norm or spectral norm"


class Jacobian(NamedTuple):
    field: Tensor
    times: Operator
    noise: float  # the relative error of a product
    remark: str = ""  # for the user, unless these are autograd's products and have been checked


class _Difference(NamedTuple):
    value: Tensor
    width: float
    noise: float


@contextmanager
def checked_jacobian(
    oracle: Oracle, z: Tensor, scaling: Callable[[Tensor], Tensor], surroundings: Surroundings
) -> Iterator[Jacobian]:
    """`scaling` takes the field, and gives each coordinate's share of the step size."""
    field = _Field(oracle, z, surroundings)
    weights = scaling(field.value)
    if not field.repeats:
        remark = (
            "Two calls of the loss differ, so its second derivatives are not checked. They are "
            f"wrong under {_CAUSES}. Fetch the batch outside the closure."
        )
        warnings.warn(remark, RuntimeWarning, stacklevel=5)
        with field.by_autograd() as jacobian:
            yield jacobian._replace(remark=remark)
        return

    gap = partial(_gap, oracle, weights.sqrt())
    direction = random_signs(weights) * (weights > 0)
    try:
        with field.by_autograd() as jacobian:
            claimed = jacobian.times(direction)
    except (RuntimeError, TypeError, ValueError) as error:  # the first derivatives did work
        claimed, cause = None, f"Autograd gives no second derivatives here ({error})"
    field.at(z)  # a closure may freeze by turns, and autograd's call was for neither turn

    ladder = []
    for difference in field.ladder(direction, gap):
        ladder.append(difference)
        if claimed is not None and gap(claimed, difference.value) <= _AGREED:
            with field.by_autograd() as jacobian:
                yield jacobian
            return
    best = _best(ladder, direction)
    if claimed is not None:
        if (error_size := gap(claimed, best.value)) <= 4 * best.noise:
            remark = (
                "Finite differences are too inexact here to check the second derivatives, which "
                f"are wrong under {_CAUSES}."
            )
            with field.by_autograd() as jacobian:
                yield jacobian._replace(remark=remark * (best.noise > _USABLE))
            return
        cause = (
            f"Autograd's second derivatives miss the change of the gradients by {error_size:.1%}, "
            f"as they do under {_CAUSES}"
        )

    if best.value.any():  # the leading modes bend more than a random direction does
        best = _best(list(field.ladder(weights * best.value, gap)), direction)
    if best.noise > _USABLE:
        raise ValueError(
            f"{cause}, and finite differences are too inexact to stand in for them. Diagnose in "
            "float32 or float64, without autocast."
        )
    remark = f"{cause.splitlines()[0]}. So the products are finite differences."
    yield Jacobian(field.value, partial(field.difference, width=best.width), best.noise, remark)


class _Field:
    """The field near z as a smooth function: every call has the same draws, buffers and kinks."""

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
            for player, held in zip((Player.X, Player.Y), kinks or (None, None), strict=True):
                with self._surroundings.untouched() as watcher, watcher, held or nullcontext():
                    parts.append(self._oracle.field(point.to(self._z.dtype, copy=True), player))
        return torch.cat(parts).to(self._type)

    @contextmanager
    def by_autograd(self) -> Iterator[Jacobian]:
        z = self._z
        with self._surroundings.untouched() as watcher:
            with watcher, warnings.catch_warnings(action="ignore", category=UserWarning):
                local = self._oracle.linearize(z.clone())
            yield Jacobian(
                local.field.to(self._type),
                lambda vector: local.jacobian(vector.to(z.dtype)).to(self._type),
                10 * epsilon(z),
            )

    def difference(self, direction: Tensor, width: float) -> Tensor:
        step = width * self._reach / (direction.abs().max().item() or 1.0)
        ahead, behind = (self.at(self._z + s * direction, self._kinks) for s in (step, -step))
        return (ahead - behind) / (2 * step)

    def ladder(
        self, direction: Tensor, gap: Callable[[Tensor, Tensor], float]
    ) -> Iterator[_Difference]:
        """Ever narrower differences. The error of each is judged by the one before."""
        size = self._reach / (direction.abs().max().item() or 1.0)
        rounding = max(epsilon(self._z), *(each.epsilon for each in self._kinks))
        width, last = min(0.25, 2 * rounding**0.25), None
        while width > rounding**0.75 / 2:
            try:
                value = self.difference(direction, width)
            except (ArithmeticError, AssertionError, RuntimeError, ValueError):
                value = None  # so far out, the loss is not defined
            if value is not None and value.isfinite().all():
                # Two differences can also agree because both have been rounded away.
                blur = rounding / (4 * width) * (value.abs() + self.value.abs() / size)
                change = math.inf if last is None else gap(last, value)
                yield _Difference(value, width, max(change, gap(value + blur, value)))
                last = value
            width /= 4


def _best(ladder: list[_Difference], like: Tensor) -> _Difference:
    if ladder and not any(each.value.any() for each in ladder):  # the game is flat
        return ladder[0]._replace(noise=0.0)
    return min(ladder, key=lambda each: each.noise, default=_Difference(0 * like, 0.0, math.inf))


def _gap(oracle: Oracle, rows: Tensor, first: Tensor, second: Tensor) -> float:
    """The larger of the players' relative differences, since their scales may differ."""
    first, second = rows * first, rows * second
    floor = 1e-3 * max(safe_norm(first), safe_norm(second)) or 1.0
    return max(
        safe_norm(a - b) / max(safe_norm(a), safe_norm(b), floor)
        for a, b in zip(oracle.split(first), oracle.split(second), strict=True)
    )
