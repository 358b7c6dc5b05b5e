"""Finding a term of a loss that leaves autograd, as `math.exp(x)` does without a word."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from common.games._numpy import USE_GRADIENTS
from common.linalg.vectors import epsilon, from_host

_Slopes = Callable[[Tensor], tuple[float, Tensor]]  # a loss, and its gradient by autograd

_TO_PYTHON = {"__float__", "item", "tolist", "numpy", "__array__"}
_FROM_A_LIST = {"tensor", "as_tensor", "new_tensor"}


class Conversions(TorchFunctionMode):
    """Notes whether tensors become plain numbers in its block. `detach` alone is left in peace."""

    seen = False
    _in_passing = False  # `item()` and `numpy()` may be meant to stop a gradient
    _detached = False

    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        name = getattr(func, "__name__", "")
        self._detached |= name == "detach" or not torch.is_grad_enabled()
        if name in _TO_PYTHON and args[0].is_floating_point():
            self.seen = True
            self._in_passing |= name == "__float__" and args[0].requires_grad
        elif name in _FROM_A_LIST and any(
            _holds_variables(a) for a in args if not isinstance(a, Tensor)
        ):
            self.seen = self._in_passing = True
        return func(*args, **(kwargs or {}))

    def require_harmless(
        self,
        name: str,
        slopes: _Slopes,
        z: Tensor,
        sizes: Tensor,
        project: Callable[[Tensor], Tensor],
    ) -> None:
        """Numbers that are only logged or compared do no harm, so test the gradient near z."""
        devices = [] if z.is_cpu else [z.device]
        with torch.random.fork_rng(devices, device_type=None if z.is_cpu else z.device.type):
            if not all(
                _gradient_is_wrong(slopes, z, sizes, project, width) for width in (1e-2, 1e-4)
            ):
                return
        message = (
            f"{name} changes in a way that its gradient does not show, because part of it goes "
            "through math, float(), item(), NumPy or torch.tensor([...]). "
            f"{USE_GRADIENTS} To hold a term constant, use detach()."
        )
        if self._in_passing and not self._detached:
            raise TypeError(message)
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def _holds_variables(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_variables, value))
    return isinstance(value, Tensor) and value.requires_grad


def _gradient_is_wrong(
    slopes: _Slopes, z: Tensor, sizes: Tensor, project: Callable[[Tensor], Tensor], width: float
) -> bool:
    """By the trapezoid rule between two feasible points, with room for a kink and for rounding."""
    width = max(width, 1e4 * epsilon(z))
    reach = width * sizes.where(sizes != 0, sizes.max().item() or 1.0)
    shifts = from_host(np.random.default_rng(0).uniform(-1, 1, (2, len(z))), z)
    a, b = (project(z + reach * shift) for shift in shifts)
    try:
        (start, first), (end, last), (again, _) = slopes(a), slopes(b), slopes(a)
    except (ValueError, ArithmeticError):  # `math` refuses a point outside its domain
        return False
    before, after = first * (b - a), last * (b - a)
    room = ((before - after).abs() / 2 + 1e-3 * before.abs()).sum().item()
    room += 10 * epsilon(z) * (abs(start) + abs(end))
    # A loss that draws random numbers cannot be tested.
    return start == again and abs(end - start - (before + after).sum().item() / 2) > room
