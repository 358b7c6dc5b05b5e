"""Polynomial arithmetic whose coefficients are arrays, so that one formula serves a whole grid."""

from __future__ import annotations

from itertools import zip_longest
from typing import Any

import numpy as np


class Polynomial:
    """Coefficients from the constant term up; each is a number or an array."""

    __array_ufunc__ = None  # makes `array * polynomial` call __rmul__

    def __init__(self, *coefficients: Any) -> None:
        self.coefficients = coefficients

    def __add__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial(self.coefficients[0] + other, *self.coefficients[1:])
        pairs = zip_longest(self.coefficients, other.coefficients, fillvalue=0.0)
        return Polynomial(*(a + b for a, b in pairs))

    def __sub__(self, other: Any) -> Polynomial:
        return self + -other

    def __mul__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial(*(a * other for a in self.coefficients))
        product: dict[int, Any] = {}
        for i, a in enumerate(self.coefficients):
            for j, b in enumerate(other.coefficients):
                product[i + j] = product[i + j] + a * b if i + j in product else a * b
        return Polynomial(*product.values())

    __rmul__ = __mul__

    def stacked(self) -> np.ndarray:
        """Return the coefficients along the first axis, highest power first."""
        return np.array(np.broadcast_arrays(*self.coefficients[::-1]))
