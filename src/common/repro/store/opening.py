"""A few numbers from the first steps of a long loop, by which it can be checked cheaply."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from common.repro.store.storage import is_dense, is_tensor

STEPS = 5
A_TIME = np.inf  # stands for the change of an entry "seconds", which no second run repeats
_ARRAYS, _ENTRIES = 24, 8


def sample(save: Callable[[], Any]) -> dict[tuple[Any, ...], np.ndarray]:
    """Evenly spaced entries of each array of real numbers in a state, by its place in it."""
    from common._deferred_copies import deferring_copies  # it loads torch

    with deferring_copies():
        return dict(_entries(save(), ()))


def change(before: Mapping[Any, np.ndarray], after: Mapping[Any, np.ndarray]) -> np.ndarray | None:
    with np.errstate(all="ignore"):  # a run may have diverged
        moves = [
            np.full(_ENTRIES, A_TIME) if "seconds" in place else after[place] - before[place]
            for place in before
            if place in after
        ]
        if not moves:
            return None
        return np.concatenate(moves[:: -(-len(moves) // _ARRAYS)]).astype(np.float32)


def is_real(value: Any) -> bool:
    """Whether it is a float, or a NumPy array of floats."""
    numeric = isinstance(value, float | np.generic | np.ndarray)
    return numeric and np.asarray(value).dtype.kind == "f"


def _entries(value: Any, place: tuple[Any, ...]) -> Iterator[tuple[Any, np.ndarray]]:
    def spaced(size: int) -> np.ndarray:
        return np.arange(_ENTRIES) * size // _ENTRIES

    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _entries(item, (*place, key))
    elif is_tensor(value) and is_dense(value) and value.is_floating_point() and value.numel():
        picked = value.detach().reshape(-1)[spaced(value.numel()).tolist()]
        yield place, np.array(picked.tolist())
    elif is_real(value) and np.size(value):
        yield place, np.asarray(value).flat[spaced(np.size(value))].astype(float)
