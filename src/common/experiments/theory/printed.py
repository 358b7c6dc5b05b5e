"""The papers' formulas as they are printed, misprints included, for the checks to refute.

`common.theory` has rearranged and corrected forms, which could not witness for the printed ones.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from common.methods import Extragradient, Method, Optimistic


def polynomials(
    alphas: Sequence[float], betas: Sequence[float], sigma: float
) -> dict[str, np.poly1d]:
    """Zhang and Yu's equations 3.1 to 3.3, 3.6, 3.7, 3.10 and 3.11."""
    (a1, a2), (b1, b2), s, lam = alphas, betas, sigma**2, np.poly1d([1, 0])
    constant, optimism = a1 * a2 * s + b1 * b2 * s**2, (lam * a1 - b1) * (lam * a2 - b2) * s
    return {
        "Jacobi GD": (lam - 1) ** 2 + a1 * a2 * s,
        "GS GD": (lam - 1) ** 2 + a1 * a2 * s * lam,
        "Jacobi EG": (lam - 1) ** 2 + (b1 + b2) * s * (lam - 1) + constant,
        "GS EG": (lam - 1) ** 2 + (a1 * a2 + b1 + b2) * s * (lam - 1) + constant,
        "Jacobi OGD": lam**2 * (lam - 1) ** 2 + optimism,
        "GS OGD": lam**2 * (lam - 1) ** 2 + optimism * lam,
        "Jacobi momentum": (lam - 1) ** 2 * (lam - b1) * (lam - b2) + a1 * a2 * s * lam**2,
        "GS momentum": (lam - 1) ** 2 * (lam - b1) * (lam - b2) + a1 * a2 * s * lam**3,
    }


def schur_test(monic: np.ndarray) -> np.ndarray:
    """Zhang and Yu's Theorem 2.2. Its Q runs past the last coefficient, where we read zeros."""
    degree = monic.shape[1] - 1
    P = np.tril(monic[:, np.abs(np.arange(degree)[:, None] - np.arange(degree))])
    Q = monic[:, -1, None, None] * np.eye(degree)
    return np.linalg.eigvalsh(P @ P.mT - Q @ Q)[:, 0] > 0


def quartic_test(monic: np.ndarray) -> np.ndarray:
    """Zhang and Yu's Theorem C.1."""
    _, a, b, c, d = monic.T
    last = (1 - d) ** 2 * b + c**2 - a * (1 + d) * c - (1 + d) * (1 - d) ** 2 + a**2 * d
    return (abs(d) < 1) & (abs(a) < d + 3) & (abs(a + c) < b + d + 1) & (last < 0)


def regions(a: np.ndarray, b1: np.ndarray, b2: np.ndarray, sigma: float) -> dict[str, np.ndarray]:
    """Zhang and Yu's Theorems 3.2 to 3.4 for one singular value, at arrays of α, β1 and β2."""
    s, both = sigma**2, b1 * b2
    kept, outside = (1 - b1 * s) * (1 - b2 * s), (a - b1) * (a - b2) > 0
    limit = (both * s + 1) * (2 * a * (b1 + b2) + both * (both * s - 3))
    inequalities = {
        "Jacobi EG": [abs((b1 + b2) * s - 2) < 1 + kept + a**2 * s, kept + a**2 * s < 1],
        "GS EG": [abs((b1 + b2 + a**2) * s - 2) < 1 + kept, kept < 1],
        "Jacobi OGD": [
            abs(both * s) < 1,
            outside,
            4 + (a + b1) * (a + b2) * s > 0,
            a**2 * (b1**2 * s + 1) * (b2**2 * s + 1) < limit,
        ],
        "GS OGD": [
            outside,
            (a + b1) * (a + b2) * s < 4,
            (a * b1 * s + 1) * (a * b2 * s + 1) > (1 + both * s) ** 2,
        ],
        "Jacobi momentum": [np.zeros_like(outside)],
        "GS momentum": [
            abs(both) < 1,
            abs(-(a**2) * s + b1 + b2 + 2) < both + 3,
            4 * (b1 + 1) * (b2 + 1) > a**2 * s,
            a**2 * s * both < (1 - both) * (2 * both - b1 - b2),
        ],
    }
    return {name: np.all(each, axis=0) for name, each in inequalities.items()}


def containment_table() -> pd.DataFrame:
    """Zhang and Yu's Table 1, with the remark of their Appendix C.3."""
    eg = ("Theorem 3.2", "Theorem 3.2")
    rows = [
        ("GD", "diverges", "limit cycle", "N/A"),
        ("EG", *eg, "not always"),
        ("EG, β1 + β2 + α² < 2", *eg, "yes"),
        ("EG, β1 + β2 < 4/3", *eg, "yes (Appendix C.3)"),
        ("EG, β1 + β2 < 4/3, both ≥ 0", *eg, "yes (Appendix C.3)"),
        ("OGD", "Theorem 3.3", "Theorem 3.3", "yes"),
        ("momentum", "does not converge", "Theorem 3.4", "yes"),
    ]
    columns = ["algorithm", "Jacobi (paper)", "GS (paper)", "contained? (paper)"]
    return pd.DataFrame(rows, columns=columns).set_index("algorithm")


def tuning_table() -> pd.DataFrame:
    """Zhang and Yu's Table 2."""
    eg = ("~0", "2/(σ1² + σn²)", "β1", "1 - 2/κ²")
    rows = [
        ("Jacobi EG", *eg),
        ("GS EG", *eg),
        ("Jacobi OGD", "2β1", "β*", "β1", "1 - 1/(6κ²)"),
        ("GS OGD", "√2/σ1", "√2 σ1/(σ1² + σn²)", "0", "1 - 1/κ²"),
    ]
    columns = ["algorithm", "α", "β1", "β2", "rate (paper)"]
    return pd.DataFrame(rows, columns=columns).set_index("algorithm")


def optima(kappa: float) -> dict[str, tuple[Method, float]]:
    """The parameters and rates of Zhang and Yu's Theorems 4.1 and 4.2, with σ1 = 1."""
    t = kappa**-2  # σn²
    fastest = (kappa**2 - 1) / (kappa**2 + 1)
    alpha = 1e-5 * t  # stands for the limit α → 0
    gamma = 2 / (1 + t) / alpha
    beta = np.sqrt((3 - (1 - t) ** 1.5 * np.sqrt(9 - t) + 6 * t - t**2) / t / 32)
    squared = 1 / 2 + np.sqrt((1 - t) * (5 - t + np.sqrt((1 - t) * (9 - t))) / 32)
    return {
        "Jacobi EG": (Extragradient(alpha, gamma), fastest),
        "GS EG": (Extragradient(alpha, gamma, alternating=True), fastest),
        "Jacobi OGD": (Optimistic(2 * beta, beta), squared**0.5),
        "GS OGD": (Optimistic(2**0.5, (2**0.5 / (1 + t), 0.0), alternating=True), fastest**0.5),
    }


def splittings(
    E: np.ndarray, alphas: Sequence[float], betas: Sequence[float]
) -> dict[str, tuple[np.ndarray, ...]]:
    """M, N and P of Zhang and Yu's Appendix F for a square E, by equation number."""
    (a1, a2), (b1, b2), one, zero = alphas, betas, np.eye(len(E)), np.zeros_like(E)
    d1, d2 = a1 - b1, a2 - b2

    def block(xx: Any, xy: Any, yx: Any, yy: Any) -> np.ndarray:
        return np.block([[xx * one, xy * E], [yx * E.T, yy * one]])

    def from_inverse(inverse: np.ndarray) -> tuple[np.ndarray, ...]:
        M = np.linalg.inv(inverse)
        return M, M - block(0, 1, -1, 0), none

    none, heavy = block(0, 0, 0, 0), block(-b1 / a1, 0, 0, -b2 / a2)
    jacobi, seidel = block(1 / a1, 0, 0, 1 / a2), block(1 / a1, 0, -1, 1 / a2)
    corner = np.block([[zero, zero], [zero, a2 * b1 * E.T @ E]])
    return {
        "F.3": (jacobi, block(1 / a1, -1, 1, 1 / a2), none),
        "F.4": from_inverse(block(a1, -b1, b2, a2)),
        "F.6": (
            block(1 / d1, 0, 0, 1 / d2),
            block(1 / d1, -a1 / d1, a2 / d2, 1 / d2),
            block(0, b1 / d1, -b2 / d2, 0),
        ),
        "F.7": (jacobi, block((1 + b1) / a1, -1, 1, (1 + b2) / a2), heavy),
        "F.9": (seidel, block(1 / a1, -1, 0, 1 / a2), none),
        "F.10": from_inverse(block(a1, -b1, b2 + a1 * a2, a2) - corner),
        "F.12": (
            block(1 / d1, 0, -a2 / d2, 1 / d2),
            block(1 / d1, -a1 / d1, -b2 / d2, 1 / d2),
            block(0, b1 / d1, 0, 0),
        ),
        "F.13": (seidel, block((1 + b1) / a1, -1, 0, (1 + b2) / a2), heavy),
    }


def gda_steps(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, b: np.ndarray, c: np.ndarray, eta: float
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """G and d of the step w → Gw + d, at each place where the GDA-AM paper prints one."""
    one, constant = np.eye(len(A)), -eta * np.r_[b, c]
    top, twice = [one, -eta * A], eta**2 * A.T @ A
    return {
        "Algorithm 2": (np.block([top, [-eta * A.T, one]]), constant),
        "Algorithm 3": (
            np.block([top, [-eta * A.T, one + twice]]),
            constant + np.r_[0 * b, eta**2 * A.T @ b],
        ),
        "Equation 8": (np.block([top, [eta * A.T, one]]), constant),
        "Section 4.3": (np.block([top, [eta * A.T, one - twice]]), constant),
        "Equation 39": (
            np.block([[one - eta * B, -eta * A], [eta * A.T, one - eta * C]]),
            constant,
        ),
    }
