"""The loop around an update rule, with its stepper, history and stopping test.

The attribute `common.solve` is the function. Reach the rest with `from common.solve import ...`.
"""

from common.solve._loop import solve
from common.solve._run import History, Run, Status

__all__ = ["History", "Run", "Status", "solve"]
