"""Helpers that several experiments use."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch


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
