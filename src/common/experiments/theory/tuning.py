"""Zhang and Yu's fastest parameters against roots, searches and real runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from common import theory
from common.experiments.theory import printed
from common.experiments.theory.linear import distances, fitted_rate
from common.experiments.theory.stability import family, radius

# What each theorem leaves free, as the `betas` of `best_by_evolution`.
FREEDOM = {
    "Jacobi EG": [[0, 1, 0], [0, 0, 1]],
    "GS EG": [[0, 1, 0], [0, 0, 1]],
    "Jacobi OGD": [[0.5], [0.5]],
    "GS OGD": [[0, 1], [0, 0]],
}


def best_by_evolution(name: str, singular_values: Any, betas: Any, seed: int) -> dict[str, float]:
    """Minimise the spectral radius of a `family` over α in (0, 3] and free parameters in [-3, 3].

    (β1, β2) is `betas` times (α, the free parameters), so [[0, 1], [0, 1]] asks for β1 = β2.
    """
    mixing = np.array(betas)
    best = differential_evolution(
        lambda point: radius(name, singular_values, point[0], *mixing @ point),
        bounds=[(1e-6, 3)] + [(-3, 3)] * (mixing.shape[1] - 1),
        rng=seed,
        popsize=30,
        maxiter=300,
        tol=1e-7,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    beta1, beta2 = mixing @ best.x
    return {"alpha": best.x[0], "beta1": beta1, "beta2": beta2, "rate": float(best.fun)}


def challenge(name: str, kappa: float, steps: int, seed: int) -> dict[str, float]:
    """A theorem's optimal rate, found four ways."""
    (method, rate), sigma = printed.optima(kappa)[name], _spectrum(kappa)
    return {
        "printed rate": rate,
        "roots": theory.spectral_radius(method, sigma),
        "global search": best_by_evolution(name, sigma, FREEDOM[name], seed)["rate"],
        "rate of solve": fitted_rate(distances(method, sigma, steps, seed)),
    }


def best_step_ratios(kappas: Sequence[float], seed: int) -> dict[float, float]:
    """α / β of the fastest Jacobi OGD with β1 = β2, at each κ."""
    found = {k: best_by_evolution("Jacobi OGD", _spectrum(k), [[0, 1]] * 2, seed) for k in kappas}
    return {kappa: best["alpha"] / best["beta1"] for kappa, best in found.items()}


def rate_constants(kappa: float) -> dict[str, float]:
    """κ²(1 - r) at each theorem's parameters."""
    return {
        name: kappa**2 * (1 - theory.spectral_radius(method, _spectrum(kappa)))
        for name, (method, _) in printed.optima(kappa).items()
    }


def best_on_grid(name: str) -> dict[str, float]:
    """The fastest setting of a `family` at σ = 1 on the grid of Appendix E.4, with β1 ≤ β2."""
    weights = np.arange(-40, 41) / 20
    alpha, beta1, beta2 = np.ix_(weights[weights > 0], weights, weights)
    best: Any = theory.search_parameters(family(name), 1.0, lr=alpha, beta=(beta1, beta2))
    low, high = sorted(best.beta)
    return {"α": best.lr, "β1": low, "β2": high, "rate": theory.spectral_radius(best, 1.0)}


def worked_examples() -> dict[str, list[float]]:
    """The radii at σ = 1 of the settings that the paper works out, by where it does so."""
    settings = {
        "Equation 4.3": [("Jacobi OGD", 1 / 2, beta, beta) for beta in (1 / 4, 1 / 3)],
        "Appendix E.3": [(name, 0.9625, 0.5722, 0.5722) for name in ("Jacobi OGD", "GS OGD")],
        "Appendix E.4": [("GS OGD", 2**0.5, 2**-0.5, 0.0)],
        "Appendix D.1": [("Jacobi EG", 0.5, 1.5, 0.5), ("GS EG", 0.5, 1.0, 0.75)],
    }
    return {
        place: [float(radius(name, 1.0, *numbers)) for name, *numbers in each]
        for place, each in settings.items()
    }


def _spectrum(kappa: float) -> np.ndarray:
    return np.linspace(1 / kappa, 1, 4)
