"""Where Zhang and Yu's methods converge: their inequalities against the roots."""

from collections import Counter
from typing import Any

import numpy as np

from common import theory
from common.experiments.theory import printed
from common.methods import GDA, Extragradient, Method, Momentum, Optimistic, ProximalPoint

ORDERS = {"Jacobi": False, "GS": True}  # Zhang and Yu's names, and `alternating`
_KINDS = {"EG": Extragradient, "OGD": Optimistic, "momentum": Momentum}
_SINGULAR_VALUES = (0.6, 1.0)


def family(name: str) -> Method:
    """A method such as "GS OGD", for `family_grid` to give parameters to."""
    order, kind = name.split()
    return _KINDS[kind](1.0, 0.5, alternating=ORDERS[order])


def family_grid(method: Method, alpha: Any, beta1: Any, beta2: Any) -> dict[str, Any]:
    """The paper's α, β1 and β2 as parameters of `method`. For extragradient, β = αγ."""
    if isinstance(method, Extragradient):
        return {"lr": alpha, "extrapolation": (beta1 / alpha, beta2 / alpha)}
    return {"lr": alpha, "beta": (beta1, beta2)}


def radius(name: str, singular_values: Any, alpha: Any, beta1: Any, beta2: Any) -> Any:
    """The spectral radius of a `family`, at numbers or arrays α, β1 and β2."""
    method = family(name)
    grid = family_grid(method, alpha, beta1, beta2)
    return theory.spectral_radius(method, singular_values, **grid)


def radius_map(
    name: str, alphas: tuple[float, float], betas: tuple[float, float], resolution: int
) -> dict[str, np.ndarray]:
    """A `family` at σ = 1 and β1 = β2: its radius, and whether its theorem says "converges"."""
    alpha, beta = np.meshgrid(np.linspace(*alphas, resolution), np.linspace(*betas, resolution))
    return {
        "alpha": alpha,
        "beta": beta,
        "radius": radius(name, 1.0, alpha, beta, beta),
        "inside": printed.regions(alpha, beta, beta, 1.0)[name],
    }


def random_polynomials(degree: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Monic real polynomials, about half of them stable, and the largest root modulus of each."""
    matrices = np.random.default_rng(seed).normal(size=(count, degree, degree)) / degree**0.5
    roots = np.linalg.eigvals(matrices)
    coefficients = np.ones((count, 1), dtype=complex)
    for root in roots.T:
        padded = np.pad(coefficients, ((0, 0), (0, 1)))
        coefficients = padded - root[:, None] * np.roll(padded, 1, axis=1)
    return coefficients.real, abs(roots).max(axis=1)


def schur_disagreements(count: int, seed: int) -> dict[str, int]:
    """How often each test of stability contradicts the roots, on `count` polynomials a degree."""
    wrong: Counter[str] = Counter()
    for degree in range(2, 7):
        a, largest = random_polynomials(degree, count, seed)
        answers = [
            ("Theorem 2.2", 1.0, printed.schur_test(a)),
            ("Theorem 2.2, corrected", 1.0, (theory.schur_determinants(a) > 0).all(axis=1)),
        ]
        for r in (0.7, 1.3):
            scaled = a * r ** np.arange(degree, -1, -1)
            answers.append(("Lemma 4.1", r, (theory.schur_determinants(scaled) > 0).all(axis=1)))
        if degree <= 4:  # where `is_schur_stable` is the corollaries' inequalities
            answers.append(("Corollary 2.1", 1.0, theory.is_schur_stable(a)))
            answers += [("Corollary D.1", r, theory.is_schur_stable(a, r)) for r in (0.7, 1.3)]
        if degree == 4:
            answers.append(("Theorem C.1", 1.0, printed.quartic_test(a)))
        for test, r, stable in answers:
            wrong[test] += int((stable != (largest < r)).sum())
    return dict(wrong)


def region_counts(samples: int, seed: int) -> dict[str, dict[str, int]]:
    """For each family, and parts of it: in which orders the roots converge at random settings.

    α is in (0, 2.5), β1 and β2 in (-1, 2), and the singular values are 0.6 and 1.
    """
    rng = np.random.default_rng(seed)
    alpha, (beta1, beta2) = rng.uniform(0, 2.5, samples), rng.uniform(-1, 2, (2, samples))
    theorems = [printed.regions(alpha, beta1, beta2, sigma) for sigma in _SINGULAR_VALUES]
    gd = [GDA(1.0, alternating=alternating) for alternating in ORDERS.values()]
    radii = np.array([theory.spectral_radius(each, _SINGULAR_VALUES, lr=alpha) for each in gd])
    converges = {"GD": radii < 1 - 1e-12}  # alternating, its radius is 1 but for rounding
    said = {"GD": np.zeros((2, samples), dtype=bool)}
    for kind in _KINDS:
        names = [f"{order} {kind}" for order in ORDERS]
        radii = np.array([radius(name, _SINGULAR_VALUES, alpha, beta1, beta2) for name in names])
        converges[kind] = radii < 1
        said[kind] = np.all([[theorem[name] for name in names] for theorem in theorems], axis=0)

    small, positive = beta1 + beta2 < 4 / 3, (beta1 >= 0) & (beta2 >= 0)
    everywhere = np.ones(samples, dtype=bool)
    parts = {
        "GD": everywhere,
        "EG": everywhere,
        "EG, β1 + β2 + α² < 2": beta1 + beta2 + alpha**2 < 2,
        "EG, β1 + β2 < 4/3": small,
        "EG, β1 + β2 < 4/3, both ≥ 0": small & positive,
        "OGD": everywhere,
        "momentum": everywhere,
        "momentum, both ≥ 0": positive,
    }
    counts = {}
    for part, chosen in parts.items():
        kind = part.split(",")[0]
        jacobi, seidel = converges[kind]
        events = {
            "settings": everywhere,
            "both converge": jacobi & seidel,
            "only GS": seidel & ~jacobi,
            "only Jacobi": jacobi & ~seidel,
            "against the theorem": (said[kind] != converges[kind]).any(axis=0),
        }
        counts[part] = {name: int(event[chosen].sum()) for name, event in events.items()}
    return counts


def radius_ranges(samples: int, seed: int) -> dict[str, tuple[float, float]]:
    """The least and greatest radius of the methods without a β, over steps from 0.001 to 1000."""
    steps = tuple(10 ** np.random.default_rng(seed).uniform(-3, 3, (2, samples)))
    methods = {
        "Jacobi GD": GDA(1.0),
        "GS GD": GDA(1.0, alternating=True),
        "proximal point": ProximalPoint(1.0),
    }
    radii = {k: theory.spectral_radius(m, _SINGULAR_VALUES, lr=steps) for k, m in methods.items()}
    return {name: (float(each.min()), float(each.max())) for name, each in radii.items()}


def largest_extragradient_steps(beta: float) -> list[float]:
    """The largest α² at which EG converges at σ = 1, in each order, for α in steps of 0.0001."""
    alpha = np.linspace(1e-4, 2, 20_000)
    stable = [radius(f"{order} EG", 1.0, alpha, beta, beta) < 1 for order in ORDERS]
    return [float(alpha[each].max(initial=0) ** 2) for each in stable]
