"""What is tuned in a race, and how the search for a step size widens."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, TypeVar

from common import _checks
from common.methods import Method
from common.methods._method import require_method

Key = TypeVar("Key")
Settings = dict[str, Any]
Merits = dict[float, float]  # by step size; lower is better, and a divergence is infinite


class Grid:
    """A method with more to tune than its step size, which is searched for every combination.

    Args:
        make: A method's class, or a function of the step size and of the settings.
        **settings: The values to try for each setting.

    >>> from common import methods
    >>> Grid(methods.GDAAM, table_size=[5, 20], ridge=[0.1]).combinations()
    [{'table_size': 5, 'ridge': 0.1}, {'table_size': 20, 'ridge': 0.1}]
    """

    def __init__(self, make: Callable[..., Method], /, **settings: Iterable[Any]) -> None:
        if not callable(make):
            raise TypeError(f"Grid takes a class or a function of the step size, not {make!r}")
        if "lr" in settings:
            raise ValueError("the step size is always tuned: in place of lr=, give step_sizes=")
        self.make, self.settings = make, {}
        for name, values in settings.items():
            listed = isinstance(values, Iterable) and not isinstance(values, str)
            # A NumPy number would give the same run another name in the cache.
            self.settings[name] = [
                value.item()
                if isinstance(value, numbers.Real) and hasattr(value, "item")
                else value
                for value in (values if listed else ())
            ]
            if not self.settings[name]:
                raise ValueError(f"{name} must be a list of values to try, not {values!r}")

    def combinations(self) -> list[Settings]:
        return [dict(zip(self.settings, c, strict=True)) for c in product(*self.settings.values())]

    def edges(self, chosen: Settings) -> list[str]:
        """The settings for which `chosen` is the least or greatest of three or more numbers."""
        return [
            name
            for name, values in self.settings.items()
            if len(values) > 2
            and all(isinstance(value, numbers.Real) for value in values)
            and chosen[name] in (min(values), max(values))
        ]

    def __repr__(self) -> str:
        settings = (f", {name}={values}" for name, values in self.settings.items())
        return f"Grid({getattr(self.make, '__name__', self.make)}{''.join(settings)})"


# A method object has nothing to tune and runs as it is, at the "step size" 0.
Entrant = Callable[..., Method] | Grid | Method


def as_grid(entrant: Entrant) -> Grid:
    if isinstance(entrant, Grid):
        return entrant
    if callable(entrant):
        return Grid(entrant)
    require_method(entrant)
    return Grid(lambda lr: entrant)


def build(grid: Grid, lr: Any, settings: Settings) -> Method | Exception:
    """The method or, if it does not take these values, its error."""
    try:
        method = grid.make(lr, **settings)
    except Exception as error:
        return error
    require_method(method)
    return method


def require_one(name: Any, built: Iterable[Method | Exception]) -> None:
    """Raise if no step size or setting builds the method: that is a mistake in the call."""
    first, *others = built
    if isinstance(first, Exception) and all(isinstance(each, Exception) for each in others):
        first.add_note(f"while building the method {name!r}")
        raise first


def checked_sizes(step_sizes: Iterable[float]) -> list[float]:
    sizes = {_checks.number("step_sizes", size, _checks.POSITIVE) for size in step_sizes}
    if not sizes:
        raise ValueError("step_sizes needs an entry")
    return sorted(sizes)


def open_ends(merits: Merits) -> list[float]:
    """The ends of the tried range at which the search should go on: those as good as the best."""
    if len(merits) < 2:
        return []
    if (best := min(merits.values())) == math.inf:
        return [min(merits)]
    return [size for size in (min(merits), max(merits)) if merits[size] == best]


def search(
    first: Mapping[Key, Sequence[float]],
    ladder: Sequence[float],
    measure: Callable[[Mapping[Key, Sequence[float]]], Mapping[Key, Merits]],
) -> dict[Key, Merits]:
    """Measure the `first` step sizes, and go on along the `ladder` from every open end.

    `measure` omits a key to stop its search.
    """
    merits: dict[Key, Merits] = {key: {} for key in first}
    wanted = dict(first)
    while wanted:
        measured, wanted = measure(wanted), {}
        for key, found in measured.items():
            own = merits[key] = merits[key] | found
            ends = open_ends(own)
            below = [size for size in ladder if size < min(own) and min(own) in ends]
            above = [size for size in ladder if size > max(own) and max(own) in ends]
            if below or above:
                wanted[key] = below[-1:] + above[:1]
    return merits
