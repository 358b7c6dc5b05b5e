"""Methods for two-player differentiable games.

>>> from common import games, methods, solve
>>> run = solve(games.ZeroSum(lambda x, y: x * y), methods.Extragradient(lr=0.5), 1.0, 1.0)
>>> print(run.status)
converged
"""

from common import games, methods, models
from common._classify import PointKind, classify
from common.diagnose import Diagnosis, diagnose
from common.solve import History, Run, Status, solve

__all__ = [
    "Diagnosis",
    "History",
    "PointKind",
    "Run",
    "Status",
    "classify",
    "diagnose",
    "games",
    "methods",
    "models",
    "solve",
]
