"""Users' functions that are written for NumPy."""

from collections.abc import Callable
from traceback import walk_tb
from typing import Any

from torch import Tensor

USE_GRADIENTS = (
    "Autograd cannot differentiate NumPy, SciPy or math: write it with torch, or give its "
    "gradients to games.FromGradients."
)


def in_either_library(function: Callable[..., Any]) -> Callable[..., Any]:
    """Call `function` with tensors, or with arrays from the time that only those have worked.

    It gets copies, so it may work in place.
    """
    takes_arrays = False

    def call(*tensors: Any) -> Any:
        nonlocal takes_arrays
        if not takes_arrays:
            try:
                return function(*map(_copies, tensors))
            except (TypeError, AttributeError, ValueError, RuntimeError, Warning) as error:
                try:
                    result = function(*map(_arrays, tensors))
                except Exception as again:
                    if repr(again) != repr(error):
                        error.add_note(f"With NumPy arrays in place of tensors: {again!r}")
                    raise error from None
                takes_arrays = True
                return result
        return function(*map(_arrays, tensors))

    return call


def _copies(value: Tensor | dict[str, Tensor]) -> Any:
    if isinstance(value, dict):
        return {name: tensor.clone() for name, tensor in value.items()}
    return value.clone()


def _arrays(value: Tensor | dict[str, Tensor]) -> Any:
    if isinstance(value, dict):
        return {name: _arrays(tensor) for name, tensor in value.items()}
    return value.numpy(force=True).copy()


def came_from_numpy(error: Exception) -> bool:
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
    inside = any(module.startswith(("numpy", "scipy")) for module in modules)
    return inside or any(word in str(error) for word in ("numpy", "ndarray"))
