"""A training loop opened for inspection: all that `diagnose` knows of a `GameOptimizer`."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor

from common import _checks
from common._state import moved
from common.games._game import Projection
from common.games._oracle import BOTH, Oracle, Player, X, Y
from common.methods._adaptive import checked_scaling, moments, scaling_of
from common.methods._method import Method
from common.optim import _groups, _misuse
from common.optim._closure import ClosureOracle
from common.optim._game_optimizer import GameOptimizer


class Probe(NamedTuple):
    """The game that a closure defines, and how the optimizer would step in it.

    Attributes:
        oracle: Its `field(point, player)` writes any new tensor `point` into the parameters, sets
            `optimizer.movers`, and calls the closure. Gradients are not clipped.
        z: The present parameters.
        method: As scheduled just now, at each player's largest step size. A bare game has none.
        projections: Those of x and y, as the user gave them.
        decay: Each coordinate's decoupled weight decay, for a unit of its player's step size.
        scaling: Takes the field at z, once the oracle has given it. Returns what the next step
            would multiply each coordinate by, beside its player's step size: 0 if it is frozen.
    """

    oracle: Oracle
    z: Tensor
    method: Method | None
    projections: tuple[Projection | None, Projection | None]
    decay: Tensor | None
    scaling: Callable[[Tensor], Tensor]


@contextmanager
def probing(optimizer: GameOptimizer, closure: Any) -> Iterator[Probe]:
    """The optimizer is left as it was. Putting the parameters back is the caller's task."""
    closures = list(closure) if isinstance(closure, list | tuple) else [closure]
    if not (closures and all(map(callable, closures))):
        raise TypeError("closure must be what step takes: a function, or a list of functions")
    live = optimizer._oracle
    oracle = ClosureOracle(live.leaves[X], live.leaves[Y], (math.inf, math.inf), live.ranks)
    oracle.keeps_edits = False
    given: dict[Player, Any] = {}
    for player, each in live._projections.items():
        given[player] = each._projection  # type: ignore[attr-defined]
        oracle.constrain(player, given[player])

    players, like = optimizer._players(), oracle.parameters.like
    fastest = [max(groups, key=_rate) for groups in players]
    if not all(map(_rate, fastest)):
        raise ValueError("a player's lr is 0 just now: diagnose when the schedule has raised it")
    method, _ = _groups.scheduled(optimizer._method, [[group] for group in fastest], like)
    settings = [
        (_rate(group) / _rate(top), group["weight_decay"] * _rate(group) / _rate(top))
        for groups, top in zip(players, fastest, strict=True)
        for group in groups
        for _ in group["params"]
    ]
    shares, decays = zip(*settings, strict=True)

    def spread(numbers: Iterable[float]) -> Tensor:
        sizes = oracle.sizes[BOTH]
        return torch.cat([like.new_full((n,), v) for n, v in zip(sizes, numbers, strict=True)])

    def scaling(field: Tensor) -> Tensor:
        if frozen := [player for player in (X, Y) if not any(oracle.trainable[player])]:
            raise ValueError(f"all of {frozen[0]} is frozen: thaw both players to diagnose")
        factors = spread(shares) * spread(map(float, oracle.writable))
        if not any(scaling_of(method._core(), player) for player in (X, Y)):
            return factors
        norms = [torch.linalg.vector_norm(part).item() + 1e-6 for part in oracle.split(field)]
        x, y = (min(1.0, live._max_norms[p] / norm) for p, norm in zip((X, Y), norms, strict=True))
        state = moved(optimizer._memory, like)
        return factors / _divisors(method._core(), oracle, oracle.scale((x, y), field), state)

    optimizer._oracle = oracle  # the closure may ask `optimizer.movers`
    try:
        with oracle.stepping(BOTH, None) as z, oracle.calling(closures):
            decay = spread(decays) if any(decays) else None
            yield Probe(oracle, z, method, (given.get(X), given.get(Y)), decay, scaling)
    except BaseException as error:
        _misuse.explain(error)
        raise
    finally:
        optimizer._oracle = live


def _rate(group: _groups.Group) -> float:
    return _checks.number("lr", group.get("lr", 1.0), _checks.NON_NEGATIVE)


def _divisors(method: Any, oracle: Oracle, field: Tensor, state: dict[str, Any]) -> Tensor:
    """What the next step would divide the gradient by. It writes to `state`."""
    if not any(key.endswith(".square") for key in state):
        raise ValueError("adaptive= has no scaling before the first step: train a little first")
    scaling = checked_scaling("adaptive", method.adaptive)
    turns = (X, Y) if {"x.square", "y.square"} & state.keys() else (BOTH,)
    return torch.cat([moments(scaling, oracle, oracle.part(field, p), p, state)[1] for p in turns])
