"""How kernels are compiled, and their loops over vectors. Nothing here allocates."""

from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

Array = np.ndarray


class _OptionalCache(FunctionCache):
    """A full disk or a damaged file only costs a compilation. numba itself would raise."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError, EOFError, UnpicklingError):
            return super().load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()  # saving reads the index first
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. Sums may be reordered, but infinities and NaN keep their meaning."""
    options: dict[str, Any] = {
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
        "nogil": True,
    }
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no folder can be written to
        dispatcher._cache = _OptionalCache(function)  # as `cache=True` sets it
    return dispatcher


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def length(a: Array) -> float:
    return dot(a, a) ** 0.5


@kernel
def finite(a: Array) -> bool:
    total = 0.0
    for i in range(len(a)):
        total += 0.0 * a[i]
    return total == 0


@kernel
def assign(out: Array, weight: float, a: Array) -> None:
    for i in range(len(out)):
        out[i] = weight * a[i]


@kernel
def rescale(out: Array, weight: float) -> None:
    for i in range(len(out)):
        out[i] *= weight


@kernel
def add(out: Array, weight: float, a: Array) -> None:
    for i in range(len(out)):
        out[i] += weight * a[i]


@kernel
def subtract(out: Array, a: Array, b: Array) -> None:
    for i in range(len(out)):
        out[i] = a[i] - b[i]


@kernel
def dots(out: Array, rows: Array, count: int, a: Array) -> None:
    """out = rows[:count] @ a, four rows to a pass."""
    for k in range(0, count - 3, 4):
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(a)):
            s0 += rows[k, i] * a[i]
            s1 += rows[k + 1, i] * a[i]
            s2 += rows[k + 2, i] * a[i]
            s3 += rows[k + 3, i] * a[i]
        out[k], out[k + 1], out[k + 2], out[k + 3] = s0, s1, s2, s3
    for k in range(count - count % 4, count):
        out[k] = dot(rows[k], a)


@kernel
def add_rows(out: Array, sign: float, weights: Array, rows: Array, count: int) -> None:
    """out += sign * weights[:count] @ rows[:count], four rows to a pass."""
    for k in range(0, count - 3, 4):
        w0, w1 = sign * weights[k], sign * weights[k + 1]
        w2, w3 = sign * weights[k + 2], sign * weights[k + 3]
        r0, r1, r2, r3 = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        for i in range(len(out)):
            out[i] += w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i]
    for k in range(count - count % 4, count):
        add(out, sign * weights[k], rows[k])


@kernel
def back_substitute(out: Array, triangle: Array, count: int, right: Array) -> None:
    for i in range(count - 1, -1, -1):
        total = right[i]
        for j in range(i + 1, count):
            total -= triangle[i, j] * out[j]
        out[i] = total / triangle[i, i]
