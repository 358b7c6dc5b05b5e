"""The methods on which notebook 01 tests the papers' theorems."""

from common import methods
from common.experiments.judging.lineups import LineUp

# For Theorem C.4, which leaves the table to us. This one spans the space of the random cubics.
SPANNING_GDAAM = methods.GDAAM(0.1, table_size=4)


def lineup() -> LineUp:
    """For Theorem 2.1, with step sizes at which a run is long enough to show its rate."""
    return LineUp(
        {
            "SimGDA": methods.GDA(0.2),
            "AltGDA": methods.GDA(0.2, alternating=True),
            "EG": methods.Extragradient(0.7),
            "EG, alternating": methods.Extragradient(0.7, (0.3, 1.0), alternating=True),
            "EG, negative momentum": methods.Extragradient(0.7, momentum=-0.3),
            "OG": methods.Optimistic(1.0),
            "OG, alternating": methods.Optimistic((1.0, 1.4), beta=(0.7, 0.2), alternating=True),
            "Momentum": methods.Momentum(0.3, beta=-0.3),
            "Momentum, alternating": methods.Momentum(1.0, beta=-0.3, alternating=True),
            "Proximal point": methods.ProximalPoint((0.5, 2.0)),
            "LCGD": methods.LCGD(0.5),
            "SGA": methods.SGA(0.5),
            "ConOpt": methods.ConOpt(0.5, gamma=2.0),
            "CGD": methods.CGD(1.0),
        }
    )
