"""Why a game oscillates, and which step size will hold, from its Jacobian's leading eigenvalues.

The attribute `common.diagnose` is the function. Reach the rest with `from common.diagnose import`.
"""

from common.diagnose._diagnose import diagnose
from common.diagnose._diagnosis import Diagnosis

__all__ = ["Diagnosis", "diagnose"]
