"""What `solve` returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np


class Status(StrEnum):
    CONVERGED = "converged"
    DIVERGED = "diverged"
    MAX_STEPS = "max_steps"


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each iterate that was checked, the start included.

    `evaluations`, `inner_iterations` and `seconds` are running totals. `measure` is None unless
    `solve` was given one, and `x` and `y` are None without `keep_iterates`.
    """

    step: np.ndarray
    evaluations: np.ndarray
    inner_iterations: np.ndarray
    seconds: np.ndarray
    gradient_norm: np.ndarray
    measure: np.ndarray | None = None
    x: Any = None  # an array, or a dict of them
    y: Any = None

    def __len__(self) -> int:
        return len(self.step)


@dataclass(frozen=True, eq=False)
class Run:
    """`x` and `y` are the last finite iterate, reached after `steps` steps.

    `state` is the method's memory, ready for `torch.save` and for `solve(..., state=)`.
    """

    x: Any  # a tensor, or a dict of them like the start
    y: Any
    status: Status
    steps: int
    evaluations: int
    history: History = field(repr=False)
    state: dict[str, Any] = field(repr=False)
