"""The library's methods as they enter a race, and who takes part."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from common import methods
from common.comparison._search import Entrant, Grid
from common.games._oracle import PerPlayer, pair
from common.methods._adaptive import Scaling

Entrants = Mapping[Any, Entrant] | None

# On a `Problem`, everything but the step size stays at its default.
RIVALS: dict[str, Entrant] = {
    "SimGDA": methods.GDA,
    "AltGDA": partial(methods.GDA, alternating=True),
    "Averaging": lambda lr: methods.Averaged(methods.GDA(lr, alternating=True), decay=0.99),
    "AltMomentum": partial(methods.Momentum, beta=-0.3, alternating=True),
    "EG": methods.Extragradient,
    "OG": methods.Optimistic,
    "AltOG": partial(methods.Optimistic, alternating=True),
    "Proximal point": methods.ProximalPoint,
    "SimGDA-AM": methods.GDAAM,
    "AltGDA-AM": partial(methods.GDAAM, alternating=True),
    "SimGDA-AM, carry 1": partial(methods.GDAAM, carry=1),
    "LCGD": methods.LCGD,
    "SGA": methods.SGA,
    "ConOpt": methods.ConOpt,
    "CGD": methods.CGD,
    "Lookahead": lambda lr: methods.Lookahead(methods.GDA(lr, alternating=True)),
    "Alex-GDA": methods.AlexGDA,
    "Anchored EG": methods.AnchoredExtragradient,
    "Auto": methods.Auto(),
}


def in_training(scaling: Scaling) -> dict[str, Entrant]:
    """The rivals on a `Training` with this scaling. Each tunes one more setting, if it has one."""
    has_momentum, momenta = (
        _with_momentum(scaling, 0) != _with_momentum(scaling, 0.5),
        [0, 0.5, 0.9],
    )
    beta1 = {"beta1": momenta} if has_momentum else {}
    if scaling is None:
        mixing = Grid(partial(methods.GDAAM, alternating=True), table_size=[10, 30, 100])
        competitive = Grid(methods.CGD, max_inner=[10, 100, 1000])
    else:  # noise calls for a ridge, and makes a precise inner solve pointless
        sliding = partial(methods.GDAAM, table_size=100, alternating=True, restart=False)
        mixing = Grid(sliding, ridge=[0.01, 0.1, 1])
        competitive = Grid(partial(methods.CGD, tol=1e-2), max_inner=[1, 5, 25])
    return {
        "Adam": Grid(_adam, **(beta1 if scaling else {"beta1": momenta})),
        "Averaging": Grid(_averaging, decay=[0.9, 0.99, 0.999]),
        "Unequal steps": Grid(_unequal_steps, ratio=[0.25, 4, 16]),
        "Lookahead": Grid(_lookahead, period=[2, 5, 50]),
        "EG": Grid(_extragradient, **beta1),
        "OG": Grid(_optimistic, **beta1),
        "GDA-AM": mixing,
        "CGD": competitive,
    }


def entrants(
    own: Entrants, rivals: bool | Sequence[str], usual: Mapping[str, Entrant]
) -> dict[Any, Entrant]:
    """The chosen rivals, and then the user's `own` methods."""
    if not isinstance(own, Mapping | None):
        raise TypeError(f"methods must be a dict keyed by name, got {own!r}")
    known = {**RIVALS, **usual}
    if isinstance(rivals, bool):
        rivals = [*usual] * rivals
    names = [rivals] if isinstance(rivals, str) else [*rivals]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"rivals has unknown names {unknown}; choose from {[*{**usual, **known}]}")
    if taken := [name for name in own or {} if name in names]:
        raise ValueError(f"methods has the names of the rivals {taken}: rename yours")
    if not (own or names):
        raise ValueError("methods or rivals needs an entry")
    return {name: known[name] for name in names} | dict(own or {})


def _with_momentum(scaling: Any, beta1: float | None) -> Any:
    if isinstance(scaling, tuple):
        return tuple(_with_momentum(each, beta1) for each in scaling)
    if beta1 is None or not isinstance(scaling, methods.Adam):
        return scaling
    return replace(scaling, betas=(beta1, scaling.betas[1]))


def _adam(lr: PerPlayer, adaptive: Scaling, beta1: float | None = None) -> methods.Method:
    return methods.GDA(lr, True, adaptive=_with_momentum(adaptive or methods.Adam(), beta1))


def _averaging(lr: PerPlayer, adaptive: Scaling, decay: float) -> methods.Method:
    return methods.Averaged(methods.GDA(lr, True, adaptive=adaptive), decay)


def _unequal_steps(lr: PerPlayer, adaptive: Scaling, ratio: float) -> methods.Method:
    x, y = pair(lr)
    return methods.GDA((x / math.sqrt(ratio), y * math.sqrt(ratio)), True, adaptive=adaptive)


def _lookahead(lr: PerPlayer, adaptive: Scaling, period: int) -> methods.Method:
    return methods.Lookahead(methods.GDA(lr, True, adaptive=adaptive), period)


def _extragradient(lr: PerPlayer, adaptive: Scaling, beta1: float | None = None) -> methods.Method:
    return methods.Extragradient(lr, adaptive=_with_momentum(adaptive, beta1))


def _optimistic(lr: PerPlayer, adaptive: Scaling, beta1: float | None = None) -> methods.Method:
    x, y = pair(lr)  # Optimistic's net step is half of its lr
    doubled = 2 * x if x == y else (2 * x, 2 * y)
    return methods.Optimistic(doubled, alternating=True, adaptive=_with_momentum(adaptive, beta1))
