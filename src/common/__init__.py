"""Methods for two-player differentiable games, each written once.

>>> from common import games, methods, solve
>>> run = solve(games.ZeroSum(lambda x, y: x * y), methods.Extragradient(lr=0.5), 1.0, 1.0)
>>> print(run.status)
converged
"""

from common import games, methods
from common._classify import PointKind, classify
from common._run import History, Run, Status
from common.solve import solve

__all__ = ["History", "PointKind", "Run", "Status", "classify", "games", "methods", "solve"]
