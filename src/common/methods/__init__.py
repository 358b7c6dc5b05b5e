"""Update rules. A method is an immutable description; its state lives with the run.

In the docstrings z = (x, y), and F(z) = (df/dx, dg/dy) is each player's gradient of its own loss.
"""

from common.methods._adaptive import Adam, RMSProp
from common.methods._alex_gda import AlexGDA
from common.methods._anchored import AnchoredExtragradient
from common.methods._auto import Auto
from common.methods._averaged import Averaged
from common.methods._cgd import CGD
from common.methods._conopt import ConOpt
from common.methods._extragradient import Extragradient
from common.methods._gda import GDA
from common.methods._gdaam import GDAAM
from common.methods._lcgd import LCGD
from common.methods._lookahead import Lookahead
from common.methods._method import InnerSolveWarning, Method
from common.methods._momentum import Momentum
from common.methods._optimistic import Optimistic
from common.methods._proximal_point import ProximalPoint
from common.methods._sga import SGA

__all__ = [
    "CGD",
    "GDA",
    "GDAAM",
    "LCGD",
    "SGA",
    "Adam",
    "AlexGDA",
    "AnchoredExtragradient",
    "Auto",
    "Averaged",
    "ConOpt",
    "Extragradient",
    "InnerSolveWarning",
    "Lookahead",
    "Method",
    "Momentum",
    "Optimistic",
    "ProximalPoint",
    "RMSProp",
]
