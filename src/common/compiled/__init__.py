"""Compiled steps on dense matrix games. This module is light; the others load numba.

A linear method's kernel is recorded from its own `step`. Restarted GDA-AM's is a second copy of the
rule, kept because notebook 02's races take millions of its steps. Each kernel works on the portable
method's own state, and a test holds it to the same iterates.

numba's disk cache does not see an edit to another file. After changing `vectors.py` or `matrix.py`,
delete the `*.nbi` files under `src/`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from common import methods
from common.games._oracle import Oracle
from common.methods._method import Method, State


class Kernel(NamedTuple):
    # (z, state, steps) -> steps taken. It moves z in place, and stops before an overflow.
    take: Callable[[np.ndarray, State, int], int]
    most_at_once: float  # about a tenth of a second's steps, since a call cannot be interrupted


_LINEAR = (
    methods.GDA,
    methods.Momentum,
    methods.Extragradient,
    methods.Optimistic,
    methods.AlexGDA,
    methods.LCGD,
    methods.SGA,
    methods.ConOpt,
)


def kernel_for(method: Method, oracle: Oracle, z: Tensor) -> Kernel | None:
    """A kernel for every step but the first, if there is one."""
    game = oracle._dense()
    if game is None or oracle.constrained or not z.is_cpu or z.dtype != torch.float64:
        return None
    if getattr(method, "adaptive", None) is not None:
        return None
    # Only these very classes: a subclass may step otherwise.
    take: Callable[..., int]
    if type(method) in _LINEAR:
        from common.compiled.linear import take
    elif type(method) is methods.GDAAM and method.table_size <= len(z):
        if not method.restart or method.ridge:
            return None
        from common.compiled.anderson import take
    elif "_take_compiled" in vars(type(method)):
        take = vars(type(method))["_take_compiled"]
    else:
        return None
    from common.compiled.matrix import Matrices

    return Kernel(partial(take, method, Matrices.of(game)), 3e8 / (game.A.numel() + 100 * len(z)))
