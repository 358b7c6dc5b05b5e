"""The library's methods, each as a function of its step size, with everything else at a default."""

from collections.abc import Callable
from functools import partial

from common import methods

# A function of the step size is tuned. A method object has nothing to tune and runs as it is.
Entrant = Callable[[float], methods.Method] | methods.Method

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
