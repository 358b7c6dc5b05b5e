"""What `diagnose` returns."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from common import _checks
from common.diagnose import _advice, _rates
from common.diagnose._modes import Modes
from common.games._oracle import X, Y, pair
from common.methods import Extragradient
from common.methods._adaptive import scaling_of
from common.methods._method import Method, require_method

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Diagnosis:
    """The leading modes of a game near one point. Print it for what they mean and what to try.

    Attributes:
        eigenvalues: The k of largest modulus, largest first, of the Jacobian of the field. For an
            optimizer, each row is scaled as its steps are: by `adaptive=`, and by its step size
            over the largest. A real part is curvature, and an imaginary part rotation.
        converged: Whether Arnoldi's method found all k. If not, larger ones may be missing.
        products: How many Jacobian products it took.
    """

    def __init__(self, modes: Modes, method: Method | None) -> None:
        self._modes, self._method = modes, method
        self.eigenvalues: np.ndarray = modes.values[modes.found][: modes.k]
        self.converged, self.products = modes.converged, modes.products

    def growth(self, method: Method | None = None) -> float:
        """The largest factor by which a step of `method` multiplies these modes, in the long run.

        Below 1 they die out. The method may be your own, and by default it is the optimizer's. One
        that has no such factor, such as GDA-AM, raises `ValueError`.
        """
        method = self._checked(self._method if method is None else method)
        return _rates.growth(self._modes, method, self._modes.moving).factor

    def largest_step(self, make: _rates.Make, *, ignore_repelling: bool = False) -> float:
        """The step size beyond which these modes grow: 0 if none holds them, and inf if all do.

        Args:
            make: Turns a step size into a method, as `methods.GDA` does.
            ignore_repelling: Leave out the modes whose curvature has the wrong sign, as is usual
                away from an equilibrium. They grow however small the step is.
        """
        if isinstance(make, Method) or not callable(make):
            raise TypeError(
                "make must turn a step size into a method, as methods.GDA and "
                f"lambda lr: methods.GDA(lr, alternating=True) do; got {make!r}"
            )
        modes = self._modes
        self._checked(make(1 / (modes.radius or 1)))
        ignored = modes.repelling & _checks.flag("ignore_repelling", ignore_repelling)
        return _rates.largest_step(modes, make, modes.moving & ~ignored)

    def plot(self, method: Method | None = None) -> Figure:
        """The eigenvalues, over the region of those that a step of `method` does not make grow.

        By default the method is the optimizer's, or for a game extragradient at a step that suits
        its largest eigenvalue.
        """
        from common.diagnose._plot import plot

        usual = self._method or Extragradient(0.5 / (self._modes.radius or 1))
        return plot(self._modes, self._checked(usual if method is None else method))

    def __str__(self) -> str:
        return self._words

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._words)

    @cached_property
    def _words(self) -> str:
        return _advice.describe(self._modes, self._method)

    def _checked(self, method: Any) -> Method:
        """Refuse a method whose leading modes would be others, or warn where they may be."""
        require_method(method)
        own = self._method and self._method._core()
        for player in (X, Y):
            ours = own and scaling_of(own, player)
            if bool(ours) != bool(scaling_of(method._core(), player)):
                raise ValueError(
                    f"these modes were found with adaptive={ours} for {player}, and so the method "
                    "needs that too. For another scaling, diagnose an optimizer that has it."
                )
        (x, y), (our_x, our_y) = pair(method._lr() or 1.0), self._modes.balance
        if not (self._modes.complete or 1 / 2 <= (x / y) / (our_x / our_y) <= 2):
            warnings.warn(
                f"these modes lead when x's step size is {our_x / our_y:.3g} times y's. At the "
                f"method's {x / y:.3g} times, others may: diagnose an optimizer that has it.",
                stacklevel=3,
            )
        return method
