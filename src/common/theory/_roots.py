"""The largest root modulus of many quadratics or quartics at once.

A quartic is split into two real quadratics in closed form. A split is kept only if it multiplies
back to the coefficients to within rounding, so it is as accurate as an eigenvalue solver, near
repeated roots too. The few that fail get Newton steps, and then the eigenvalue solver itself.
"""

import numpy as np

_TOLERANCE = 2 * np.finfo(float).eps
_NEWTON_STEPS = 2


def largest_modulus(monic: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return max |centre + root| for each column of `monic`, which omits the leading 1."""
    if len(monic) == 2:
        return _quadratic_modulus(monic[0], monic[1], centre)
    with np.errstate(all="ignore"):  # a split that breaks down fails the test of its residual
        factors = _split(monic)
        doubtful = np.flatnonzero(~_multiplies_back(monic, factors))
        for _ in range(_NEWTON_STEPS):
            if doubtful.size:
                rest = monic[:, doubtful]
                factors[..., doubtful] = refined = _newton_step(rest, factors[..., doubtful])
                doubtful = doubtful[~_multiplies_back(rest, refined)]
        modulus = _quadratic_modulus(factors[0], factors[1], centre).max(axis=0)
    companion = np.tile(np.eye(4, k=-1), (doubtful.size, 1, 1))
    companion[:, 0] = -monic[:, doubtful].T
    modulus[doubtful] = abs(np.linalg.eigvals(companion) + centre[doubtful, None]).max(axis=1)
    return modulus


def _quadratic_modulus(p: np.ndarray, q: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return max |centre + t| over the roots of t² + pt + q."""
    middle, discriminant = centre - p / 2, p * p / 4 - q
    half_gap = np.sqrt(abs(discriminant))
    return np.where(discriminant < 0, np.sqrt(middle**2 + half_gap**2), abs(middle) + half_gap)


def _largest_cubic_root(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return the largest real root of t³ + at² + bt + c, by Viète's formula or Cardano's."""
    shift = a / 3
    q = shift * shift - b / 3
    r = shift * (b / 2 - shift * shift) - c / 2
    discriminant = r * r - q * q * q
    radius = np.sqrt(q)
    of_three = 2 * radius * np.cos(np.arccos(np.clip(r / (q * radius), -1, 1)) / 3)
    u = np.cbrt(r + np.copysign(np.sqrt(discriminant), r))
    return np.where(discriminant <= 0, of_three, u + q / u) - shift


def _split(monic: np.ndarray) -> np.ndarray:
    """Return [[p1, p2], [q1, q2]] with quartic = (t² + p1 t + q1)(t² + p2 t + q2), by Ferrari."""
    a, b, c, d = monic
    q_sum = _largest_cubic_root(-b, a * c - 4 * d, (4 * b - a * a) * d - c * c)
    # Half the gaps p1 - p2 and q1 - q2: the wider from its square, the other from their product.
    p_square, q_square, product = a * a / 4 - b + q_sum, q_sum**2 / 4 - d, a * q_sum / 4 - c / 2
    p_wider = p_square * (a * a + abs(b)) > q_square
    wider = np.sqrt(np.where(p_wider, p_square, q_square))
    other = product / wider
    p_gap, q_gap = np.where(p_wider, wider, other), np.where(p_wider, other, wider)
    sign = np.copysign(1, q_gap * q_sum)  # puts the larger |q| first
    p_gap, q_gap = sign * p_gap, sign * q_gap
    factors = np.array([[a / 2 + p_gap, a / 2 - p_gap], [q_sum / 2 + q_gap, q_sum / 2 - q_gap]])
    double_zero = (c == 0) & (d == 0)
    factors[:, 0, double_zero] = monic[:2, double_zero]
    factors[:, 1, double_zero] = 0
    return _mend_second_factor(monic, factors)


def _mend_second_factor(monic: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Recompute the smaller factor by division, which keeps the digits of roots near zero."""
    (p1, p2), (q1, q2) = factors
    np.divide(monic[3], q1, out=q2, where=q1 != 0)
    small = abs(monic[2]) + abs(p1 * q2) < abs(p1 * q1)
    np.divide(monic[2] - p1 * q2, q1, out=p2, where=small)
    return factors


def _product(factors: np.ndarray) -> np.ndarray:
    (p1, p2), (q1, q2) = factors
    return np.array([p1 + p2, q1 + q2 + p1 * p2, p1 * q2 + p2 * q1, q1 * q2])


def _multiplies_back(monic: np.ndarray, factors: np.ndarray) -> np.ndarray:
    excess = abs(monic - _product(factors)) - _TOLERANCE * _product(abs(factors))
    return (excess <= 0).all(axis=0)


def _newton_step(monic: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Correct each factor by (residual / other factor) modulo itself."""
    e3, e2, e1, e0 = monic - _product(factors)
    p, q = factors
    u, v = factors[:, ::-1] - factors
    quotient = e2 - p * e3
    r1, r0 = e1 - q * e3 - p * quotient, e0 - q * quotient
    w = v - u * p
    step = np.array([r1 * v - r0 * u, r0 * w + r1 * u * q]) / (w * v + u * u * q)
    return _mend_second_factor(monic, factors + step)
