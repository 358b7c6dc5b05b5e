"""The library's methods, each as a function of its step size, with everything else at a default."""

from collections.abc import Callable
from functools import partial

from common import methods
from common.games._oracle import PerPlayer, pair
from common.methods._adaptive import Scaling

# A function of the step size is tuned. A method object has nothing to tune and runs as it is.
Entrant = Callable[..., methods.Method] | methods.Method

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


def _adam(lr: PerPlayer, adaptive: Scaling) -> methods.Method:
    return methods.GDA(lr, alternating=True, adaptive=adaptive or methods.Adam())


def _averaging(lr: PerPlayer, adaptive: Scaling) -> methods.Method:
    return methods.Averaged(methods.GDA(lr, alternating=True, adaptive=adaptive), decay=0.99)


def _unequal_steps(lr: PerPlayer, adaptive: Scaling) -> methods.Method:
    x, y = pair(lr)
    return methods.GDA((x / 2, 2 * y), alternating=True, adaptive=adaptive)


def _lookahead(lr: PerPlayer, adaptive: Scaling) -> methods.Method:
    return methods.Lookahead(methods.GDA(lr, alternating=True, adaptive=adaptive))


def _extragradient(lr: PerPlayer, adaptive: Scaling) -> methods.Method:
    if adaptive == methods.Adam((0, 0.9)):
        adaptive = methods.Adam((0.5, 0.9))  # as Gidel et al. train their GANs
    return methods.Extragradient(lr, adaptive=adaptive)


def _optimistic(lr: PerPlayer, adaptive: Scaling) -> methods.Method:
    x, y = pair(lr)  # it takes half of each step back
    return methods.Optimistic(
        2 * x if x == y else (2 * x, 2 * y), alternating=True, adaptive=adaptive
    )


def _mixing(lr: PerPlayer, adaptive: Scaling) -> methods.Method:
    if adaptive is None:
        return methods.GDAAM(lr, alternating=True)
    return methods.GDAAM(lr, 100, alternating=True, restart=False, ridge=1, adaptive=adaptive)


def _competitive(lr: PerPlayer, adaptive: Scaling) -> methods.Method:
    if adaptive is None:
        return methods.CGD(lr, max_inner=100)
    return methods.CGD(lr, tol=1e-2, max_inner=20, adaptive=adaptive)  # noise swamps more digits


# The rivals on a `Training`, as functions of its step size and its scaling.
IN_TRAINING: dict[str, Entrant] = {
    "Adam": _adam,
    "Averaging": _averaging,
    "Unequal steps": _unequal_steps,
    "Lookahead": _lookahead,
    "EG": _extragradient,
    "OG": _optimistic,
    "GDA-AM": _mixing,
    "CGD": _competitive,
}
