"""CPU kernels for a 5 × 5 convolution with 2 × 2 max pooling and ReLU, channels last.

A pooled output sees a 6 × 6 patch of the input, through one of four shifts of its filter. Only the
shift that won has a gradient, and none has if the ReLU is shut, so most of the dense backward pass
multiplies zeros.

Each kernel is compiled for its numbers of channels, which lets its loops be unrolled. Indices are
unsigned where it matters, to spare the test for a negative one. Nothing is cached on disk: Numba's
index of one function's variants is not safe between workers.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import njit

_compiled = njit(fastmath={"contract"}, error_model="numpy")
_LANES = 16


def patch_length(inputs: int) -> int:
    """The numbers in a 6 × 6 patch, rounded up to whole vectors."""
    return -(-36 * inputs // _LANES) * _LANES


@_compiled
def _largest(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """The ReLU of the largest, and which it is. A tie goes to the first, as in torch."""
    upper, lower = max(a, b), max(c, d)
    winner = 2 + np.int32(d > c) if lower > upper else np.int32(b > a)
    return max(upper, lower, np.float32(0)), winner


@cache
def convolve_and_pool(channels: int) -> Callable[..., None]:
    """For grey images. `filters` is (36, 4 shifts, channels) and `bias` (4, channels), flat."""
    width = 4 * channels

    @_compiled
    def kernel(images: Any, filters: Any, bias: Any, pooled: Any, winners: Any) -> None:
        patch, sums = np.empty(36, np.float32), np.empty(width, np.float32)
        for n, i, j in np.ndindex(pooled.shape[:3]):
            for y in range(6):
                for x in range(6):
                    patch[6 * y + x] = images[n, np.uint64(2 * i + y), np.uint64(2 * j + x), 0]
            for k in range(width):
                sums[k] = bias[k]
            for third in range(3):
                for k in range(width):
                    total = sums[k]
                    for x in range(12):
                        total += patch[12 * third + x] * filters[(12 * third + x) * width + k]
                    sums[k] = total
            for c in range(channels):
                pooled[n, i, j, c], winners[n, i, j, c] = _largest(
                    sums[c], sums[channels + c], sums[2 * channels + c], sums[3 * channels + c]
                )

    return kernel


@cache
def pool(channels: int) -> Callable[..., None]:
    @_compiled
    def kernel(features: Any, pooled: Any, winners: Any) -> None:
        for n, i, j in np.ndindex(pooled.shape[:3]):
            for c in range(channels):
                pooled[n, i, j, c], winners[n, i, j, c] = _largest(
                    features[n, 2 * i, 2 * j, c],
                    features[n, 2 * i, 2 * j + 1, c],
                    features[n, 2 * i + 1, 2 * j, c],
                    features[n, 2 * i + 1, 2 * j + 1, c],
                )

    return kernel


@cache
def spread(channels: int, inputs: int) -> Callable[..., None]:
    """Add the input's gradient to `out`, which is (count, side, side * inputs).

    `patches` is (4 shifts, channels, patch_length), flat.
    """
    row, length = 6 * inputs, patch_length(inputs)

    @_compiled
    def kernel(gradient: Any, pooled: Any, winners: Any, patches: Any, out: Any) -> None:
        total = np.empty(length, np.float32)
        weights = np.zeros(channels + 4, np.float32)
        starts = np.zeros(channels + 4, np.uint64)
        for n, i, j in np.ndindex(pooled.shape[:3]):
            live = np.uint64(0)
            for c in range(channels):  # list the open ReLUs, without a branch to mispredict
                weights[live] = gradient[n, i, j, c]
                starts[live] = (winners[n, i, j, c] * channels + c) * length
                live += np.uint64(pooled[n, i, j, c] > 0)
            for m in range(4):  # patches are added four at a time
                weights[live + np.uint64(m)] = 0
            for k in range(length):
                total[k] = 0
            for m in range(0, np.int64(live), 4):
                w, x, y, z = weights[m], weights[m + 1], weights[m + 2], weights[m + 3]
                p, q, r, s = starts[m], starts[m + 1], starts[m + 2], starts[m + 3]
                for k in range(length):
                    u = np.uint64(k)
                    pair = w * patches[p + u] + x * patches[q + u]
                    total[k] += pair + y * patches[r + u] + z * patches[s + u]
            left = 2 * j * inputs
            for line in range(6):
                for k in range(row):
                    out[n, np.uint64(2 * i + line), np.uint64(left + k)] += total[line * row + k]

    return kernel
