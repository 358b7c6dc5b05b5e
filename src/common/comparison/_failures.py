"""Whose fault an error in a run is."""

import numpy as np
import torch

# On a CPU, torch reports a lack of memory as a plain RuntimeError.
_NO_MEMORY = ("allocate memory", "out of memory", "not enough memory", "bad_alloc")
_NUMERICAL = (ArithmeticError, torch.linalg.LinAlgError, np.linalg.LinAlgError)

# From a problem's own functions, these are mistakes in its code, whatever a method has done.
BUGS = (NameError, AttributeError, TypeError, KeyError, ImportError, StopIteration)


def outcome_of(error: Exception, blown_up: bool = False) -> str:
    """Whether a method that met this error has "diverged" or "refused".

    The machine's errors are raised again: they must not be cached as the method's result.
    """
    no_memory = isinstance(error, RuntimeError) and any(text in str(error) for text in _NO_MEMORY)
    if no_memory or isinstance(error, OSError | MemoryError | torch.OutOfMemoryError):
        raise error
    return "diverged" if blown_up or isinstance(error, _NUMERICAL) else "refused"


def reason_of(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
