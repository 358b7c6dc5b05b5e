"""Products with the Jacobian of the field that training follows.

Autograd's are exact and fast, so they are used unless a finite difference contradicts them.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from torch import Tensor

from common.games import Oracle
from common.games.differences import SmoothField, Surroundings
from common.linalg.vectors import Operator, epsilon, random_signs

_USABLE = 0.03  # the largest relative error of differences that tell anything
_CAUSES = "a custom backward, detach(), weight_norm or spectral norm"
_UNREPEATABLE = (
    "Two calls of the loss differ, so its second derivatives are not checked. They are wrong under "
    f"{_CAUSES}. Fetch the batch outside the closure."
)
_INEXACT = (
    "Finite differences are too inexact here to check the second derivatives, which are wrong "
    f"under {_CAUSES}."
)


class Jacobian(NamedTuple):
    field: Tensor
    times: Operator
    noise: float  # the relative error of a product
    remark: str  # for the user, unless these are autograd's products and have been checked


@contextmanager
def checked_jacobian(
    oracle: Oracle, z: Tensor, scaling: Callable[[Tensor], Tensor], surroundings: Surroundings
) -> Iterator[Jacobian]:
    """`scaling` takes the field, and gives each coordinate's share of the step size."""
    field = SmoothField(oracle, z, surroundings)
    weights = scaling(field.value)
    if not field.repeats:
        warnings.warn(_UNREPEATABLE, RuntimeWarning, stacklevel=4)
    found = _check(field, z, weights) if field.repeats else _UNREPEATABLE
    if isinstance(found, Jacobian):
        yield found
    else:
        with field.by_autograd() as (value, times):
            yield Jacobian(value, times, 10 * epsilon(z), found)


def _check(field: SmoothField, z: Tensor, weights: Tensor) -> Jacobian | str:
    """Differences if autograd's products will not do, and otherwise a remark on those."""
    direction, rows = random_signs(weights) * (weights > 0), weights.sqrt()
    try:
        with field.by_autograd() as (_, times):
            claimed = times(direction)
    except (RuntimeError, TypeError, ValueError) as error:  # the first derivatives did work
        reason = str(error).partition("\n")[0]
        claimed, cause = None, f"Autograd gives no second derivatives here ({reason})"
    field.at(z)  # a closure may freeze by turns, and autograd's call was for neither turn

    best = field.compare(direction, rows, claimed)
    if claimed is not None:
        if not best.contradicted:
            return "" if best.confirmed or best.noise <= _USABLE else _INEXACT
        cause = (
            f"Autograd's second derivatives differ from finite differences by {best.error:.1%}, "
            f"as they do under {_CAUSES}"
        )
    live = best.value != 0
    if live.any():  # the leading modes bend more than a random direction does
        best = field.compare(weights * best.value, rows)
    if best.noise > _USABLE:
        raise ValueError(
            f"{cause}, and finite differences are too inexact to stand in for them. Diagnose in "
            "float32 or float64, without autocast."
        )
    remark = f"{cause}. So the products are finite differences."
    return Jacobian(
        field.value, lambda v: live * field.difference(v, best.width), best.noise, remark
    )
