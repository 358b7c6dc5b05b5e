"""GDA with Adam on a CPU, by torch's fused kernel on the parameters themselves.

Going through a flat vector takes twice the passes over memory, which is most of what an optimizer
costs. The state is that of `GDA.step`, so either can take any step, and a test holds them together.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress, islice
from typing import Any

import torch
from torch import Tensor

from common.games._oracle import BOTH, X, Y
from common.linalg.buffers import copied
from common.methods import GDA, Adam, Method
from common.methods._idle import counted
from common.methods._method import State
from common.optim._closure import ClosureOracle
from common.optim._groups import Group


def applies(oracle: ClosureOracle, method: Method, groups: Sequence[Group]) -> bool:
    if type(method) is not GDA or type(method.adaptive) is not Adam or oracle.constrained:
        return False
    # With step sizes this small, a finite gradient cannot make a weight overflow.
    if any(group["lr"] * max(1, group["weight_decay"]) > 1 for group in groups):
        return False
    parameters = oracle.parameters
    return parameters.plain and all(map(Tensor.is_contiguous, parameters.tensors))


def begin_step(
    oracle: ClosureOracle, method: Any, z: Tensor, state: State, groups: Sequence[list[Group]]
) -> list[Callable[[], Any]]:
    """Take the step up to its last gradient, and return the calls that finish it.

    They cannot fail, so they change the moments in place. An earlier turn works on copies.
    """
    calls: list[Callable[[], Any]] = []
    owners = oracle.turns if method.alternating else (BOTH,)
    for owner in owners:
        gradients, ascends = oracle.gradients(z, owner)
        active, sizes, moments = oracle.active(owner), oracle.sizes[owner], []
        for key in (f"{owner}.mean", f"{owner}.square"):
            if key not in state:
                state[key] = copied(oracle.part(z, owner)).zero_()
            elif owner is not owners[-1]:
                state[key] = copied(state[key])
            moments.append(state[key].split_with_sizes(sizes))
        counts = counted(state.get(f"{owner}.count", 0), [not flag for flag in active])
        state[f"{owner}.count"] = counts
        each = [counts] * len(active) if isinstance(counts, int) else counts
        steps = {n: torch.full((), n, dtype=torch.float32, device="cpu") for n in set(each)}

        rows = zip(oracle.leaves[owner], gradients, *moments, map(steps.get, each), strict=True)
        flags = iter(active)
        for player in (X, Y) if owner is BOTH else (owner,):
            for group in groups[player is Y]:
                if chosen := [*compress(islice(rows, len(group["params"])), flags)]:
                    calls.append(_kernel(chosen, group, method.adaptive, ascends and player is Y))
        if owner is not owners[-1]:
            run(calls)
    return calls


def run(calls: list[Callable[[], Any]]) -> None:
    """Make all the calls with no Python between them, so that an interrupt cannot part them."""
    with torch.no_grad():
        list(map(operator.call, calls))
    calls.clear()


def _kernel(rows: list[Any], group: Group, adam: Adam, maximize: bool) -> Callable[[], None]:
    *tensors, steps = zip(*rows, strict=True)
    return partial(
        torch._fused_adamw_,
        *tensors,
        [],
        steps,
        lr=float(group["lr"]),
        beta1=adam.betas[0],
        beta2=adam.betas[1],
        weight_decay=float(group["weight_decay"]),
        eps=adam.eps,
        amsgrad=False,
        maximize=maximize,
    )
