"""The spectra, numerical ranges and rates on which the GDA-AM paper's bounds rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from common import games, theory
from common.experiments.theory.anderson import quadratic_game
from common.experiments.theory.linear import matrix_with
from common.methods import GDA, Extragradient, Optimistic


def speeds(kappa: float, table_size: int) -> dict[str, float]:
    """Minus the logarithm of the factor a step: Theorem 4.1's bounds, and extragradient's rates."""
    ends, length = [1 / kappa, 1], table_size + 1
    usual = Extragradient((1 + kappa**-2) ** -0.5)  # both ends of the spectrum are equally slow
    factors = {
        "corrected bound": theory.simultaneous_bound(ends, table_size) ** (1 / length),
        "printed bound": theory.simultaneous_bound(ends, table_size, printed=True) ** (1 / length),
        "EG": theory.spectral_radius(usual, ends),
        "optimal EG": theory.spectral_radius(theory.optimal_extragradient(ends), ends),
    }
    return {"κ": kappa, "p": table_size} | {name: -np.log(each) for name, each in factors.items()}


def remark_constants(kappas: Sequence[float]) -> dict[str, dict[float, float]]:
    """The c for which EG and OG, at step 0.5, shrink the squared distance by 1 - c / κ² a step."""
    return {
        name: {k: k**2 * (1 - theory.spectral_radius(method, [1 / k, 1]) ** 2) for k in kappas}
        for name, method in {"EG": Extragradient(0.5), "OG": Optimistic(0.5)}.items()
    }


def alternating_spectrum(kappa: float, lr: float, size: int, seed: int) -> dict[str, Any]:
    """I - G for alternating GDA: its eigenvalues, their disc, and its numerical range."""
    sigma = np.linspace(1 / kappa, 1, size)
    G, _ = theory.gda_map(GDA(lr, alternating=True), games.Bilinear(matrix_with(sigma, seed)))
    J = np.eye(len(G)) - G
    values, vectors = np.linalg.eig(J)
    centre, radius = theory.enclosing_disc(sigma, lr)
    return {
        "lr": lr,
        "singular values": sigma,
        "eigenvalues": values,
        "condition of the eigenvectors": float(np.linalg.cond(vectors)),
        "centre": centre,
        "radius": radius,
        "boundary": theory.numerical_range(J, points=64),
    }


def quadratic_spectrum(lowest: float, size: int, seed: int) -> dict[str, np.ndarray]:
    """The eigenvalues and numerical range of simultaneous GDA's G on a `quadratic_game`."""
    G, _ = theory.gda_map(GDA(1.0), quadratic_game(size, lowest, seed))
    return {"eigenvalues": np.linalg.eigvals(G), "boundary": theory.numerical_range(G)}
