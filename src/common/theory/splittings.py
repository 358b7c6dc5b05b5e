"""A linear method as a matrix splitting of the equations that define a saddle point.

Reference: Zhang and Yu, "Convergence of Gradient Methods on Bilinear Zero-Sum Games", Appendix F.
"""

import numpy as np
from numpy.typing import ArrayLike

from common.methods import Method
from common.theory._inputs import real_matrix
from common.theory._rule import Pair, rule_of


def splitting(method: Method, A: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return M, N, P such that `method` is M z[t+1] = N z[t] + P z[t-1] + d.

    The saddle points of x'Ay + b'x + c'y solve S z = d, with z = (x, y), d = (-b, c) and
    S = [[0, A], [-A', 0]] = M - N - P. P is zero for a method that keeps no history.

    Args:
        method: A linear method, as in `spectral_radius`.
        A: The game's matrix.

    >>> from common import methods
    >>> splitting(methods.GDA(lr=0.5, alternating=True), [[3.0]])[0]
    array([[ 2.,  0.],
           [-3.,  2.]])
    """
    rule, A = rule_of(method, {}), real_matrix(A, "A")
    m, n = A.shape
    lower = np.block([[np.zeros((m, m + n))], [-A.T, np.zeros((n, n))]])
    S = lower - lower.T

    def per_player(pair: Pair) -> np.ndarray:
        return np.diag(np.repeat(pair, (m, n)))

    # Every rule is (I + lr @ implicit)(z[t+1] - z[t]) = gain (d - S z[t]) + lag (z[t] - z[t-1]).
    lr, correction = per_player(rule.lr), per_player(rule.correction)
    implicit = S if rule.family == "proximal" else lower * rule.alternating
    if rule.family == "optimistic":
        gain, lag = lr - correction, -correction @ (S - implicit)
    else:
        gain, lag = lr - correction @ S, per_player(rule.momentum)
    try:
        M, P = np.linalg.solve(gain, np.array([np.eye(m + n) + lr @ implicit, -lag]))
    except np.linalg.LinAlgError:
        raise ValueError(
            f"method has no splitting: it also stands still away from saddle points: {method!r}"
        ) from None
    return M, M - S - P, P
