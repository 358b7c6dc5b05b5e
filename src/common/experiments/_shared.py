"""Helpers that several experiments use."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

# What a method raises, before its first step is done, at a game that it cannot play.
REFUSALS = (ValueError, NotImplementedError)


def reason_of(error: Exception, first_step: bool = True) -> str:
    """Why a method refused a game. An overflow is no refusal, and a later error is a fault."""
    if isinstance(error, FloatingPointError):
        return ""
    if not first_step:
        raise error
    return str(error) or type(error).__name__


def refusal_of(first_step: Callable[[], object]) -> str:
    """The reason for which a method refuses this first step, if it does."""
    try:
        first_step()
    except REFUSALS as error:
        return reason_of(error)
    return ""


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Draw from `seed` in this block, and leave the caller's generator as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def columns(rows: Iterable[dict[str, Any]]) -> dict[str, np.ndarray]:
    """Rows with the same keys, as one array a key."""
    table = list(rows)
    return {name: np.array([np.asarray(row[name]) for row in table]) for name in table[0]}
