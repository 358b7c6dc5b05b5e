"""Random games on which the theorems of Section 2 could fail.

Steps come from the library's `CGD`; the formulas that they are held against use dense matrices.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.linalg import eigvalsh, norm
from numpy.random import Generator
from scipy.linalg import block_diag
from scipy.optimize import minimize
from torch import Tensor

from common import games, solve
from common.experiments._shared import columns
from common.methods import CGD, GDA, LCGD, Method, RMSProp

__all__ = ["Cubic", "decrease", "global_rate", "local_equilibrium", "local_rate"]

CURVATURE_LIMIT = 1 / 18  # Theorem 2.2's bound on lr times either diagonal block of the Hessian
_EXACT = 1e-13
_STEPS = 40


@dataclass(frozen=True)
class Cubic:
    """f(z) = g'z + z'Hz / 2 + L (w'z)³ / 6, where x and y are the two halves of z.

    As w has length 1, the Hessian's Lipschitz constant is exactly L.
    """

    g: np.ndarray
    H: np.ndarray
    L: float
    w: np.ndarray

    def __call__(self, x: Tensor, y: Tensor) -> Tensor:
        g, H, w = map(torch.from_numpy, (self.g, self.H, self.w))
        z = torch.cat((x, y))
        return g @ z + z @ H @ z / 2 + self.L * (w @ z) ** 3 / 6

    def gradient(self, z: np.ndarray) -> np.ndarray:
        return self.g + self.H @ z + self.L * (self.w @ z) ** 2 / 2 * self.w

    def hessian(self, z: np.ndarray) -> np.ndarray:
        return self.H + self.L * (self.w @ z) * np.outer(self.w, self.w)


def direction(random: Generator, size: int) -> np.ndarray:
    vector = random.standard_normal(size)
    return vector / norm(vector)


def move(game: games.Game, method: Method, size_x: int, size_y: int) -> np.ndarray:
    """The method's first step from the origin."""
    run = solve(game, method, np.zeros(size_x), np.zeros(size_y), max_steps=1, tol=0)
    return torch.cat((run.x, run.y)).numpy()


def relative_error(found: np.ndarray, expected: np.ndarray) -> float:
    return float(norm(found - expected) / norm(expected))


def local_equilibrium(trials: int, seed: int) -> dict[str, np.ndarray]:
    """Theorem 2.1 and equation 4 on general-sum games; an entry for each game under each name."""
    random = np.random.default_rng(seed)
    return columns(_local_equilibrium(random) for _ in range(trials))


def _local_equilibrium(random: Generator) -> dict[str, float]:
    m, n = map(int, random.integers(1, 5, 2))
    lr = 10 ** random.uniform(-1.5, 0.5)
    x, y = slice(m), slice(m, None)
    halves = random.standard_normal((2, m + n, m + n))
    f, g = (
        Cubic(random.standard_normal(m + n), A + A.T, 1, direction(random, m + n)) for A in halves
    )
    game = games.GeneralSum(f, g)
    field = np.concatenate((f.g[x], g.g[y]))
    coupling = np.block([[np.zeros((m, m)), f.H[x, y]], [g.H[y, x], np.zeros((n, n))]])

    def costs(z: np.ndarray, rates: np.ndarray) -> list[Callable[[np.ndarray], float]]:
        """Equation 2: each player's cost of a move while the opponent keeps to z."""
        slope = field + coupling @ z
        return [lambda v, own=own: v @ (slope[own] + v / rates[own] / 2) for own in (x, y)]  # type: ignore[misc]

    def regret(z: np.ndarray, rates: np.ndarray) -> float:
        """The most that a search gains for one player, relative to that player's cost."""
        pairs = zip(costs(z, rates), (z[x], z[y]), strict=True)
        return max(
            (cost(own) - minimize(cost, 0 * own).fun) / abs(cost(own)) for cost, own in pairs
        )

    rates = np.full(m + n, lr)
    step, naive, linearised = (
        move(game, rule, m, n) for rule in (CGD(lr, _EXACT), GDA(lr), LCGD(lr))
    )
    identity = np.eye(m + n)
    inverse = np.linalg.inv(identity + lr * coupling)
    series = [-lr * field, -lr * (identity - lr * coupling) @ field]
    equation_3 = -lr * np.linalg.solve(identity - lr**2 * coupling @ coupling, -series[1] / lr)
    lottery = [
        np.mean([cost(own + shift) for shift in 0.1 * random.standard_normal((5, len(own)))])
        - cost(own)
        for cost, own in zip(costs(step, rates), (step[x], step[y]), strict=True)
    ]
    scaled = move(game, CGD(lr, _EXACT, adaptive=RMSProp(0.9, eps=1e-300, initial=1)), m, n)
    return {
        "regret": regret(step, rates),
        "regret of LCGD": regret(linearised, rates),
        "regret with RMSProp": regret(scaled, lr / np.sqrt(0.9 + 0.1 * field**2)),
        "loss by mixing": min(lottery),
        "equation 3": relative_error(step, equation_3),
        "equation 4": relative_error(step, -inverse @ field),
        "equation 4 times lr": relative_error(step, -lr * inverse @ field),
        "series": max(map(relative_error, (naive, linearised), series)),
    }


def _hessian(random: Generator, size: int, lr: float, low: float, high: float) -> np.ndarray:
    """Any coupling, from weak to strong; lr D_xx and -lr D_yy have eigenvalues in (low, high)."""
    bases = np.linalg.qr(random.standard_normal((2, size, size))).Q
    own_x, own_y = (Q * random.uniform(low, high, size) @ Q.T for Q in bases)
    coupling = 10 ** random.uniform(-3, 1) * random.standard_normal((size, size))
    return np.block([[own_x, coupling], [coupling.T, -own_y]]) / lr


def _pull(H: np.ndarray, lr: float, weight: float) -> np.ndarray:
    """`weight lr h(±D²f) + D / 3` of Theorem 2.2, with a block for each player."""
    size = len(H) // 2
    x, y = slice(size), slice(size, None)
    blocks = []
    for own, mixed in ((H[x, x], H[x, y]), (-H[y, y], H[y, x])):
        values, vectors = np.linalg.eigh(own)
        square = lr**2 * mixed @ mixed.T
        spectral = vectors * (2 * values - abs(values)) @ vectors.T
        blocks.append(weight * lr * spectral + np.linalg.solve(np.eye(size) + square, square) / 3)
    return block_diag(*blocks)


def decrease(
    trials: int, seed: int, cubic: bool, gradient_norms: tuple[float, float]
) -> dict[str, np.ndarray]:
    """Both sides of Theorem 2.2 over the squared gradient norm, for each of `trials` games.

    `change` is the left side. The right side is given as `printed`, with the curvature term
    `halved`, and `corrected`, where the last term also has the squared gradient norm as a factor.
    """
    random = np.random.default_rng(seed)

    def trial() -> dict[str, float]:
        size, lr = int(random.integers(1, 4)), 10 ** random.uniform(-1.5, 0)
        length = 10 ** random.uniform(*np.log10(gradient_norms))
        unit, L = direction(random, 2 * size), 10 ** random.uniform(-3, 1) if cubic else 0
        H = _hessian(random, size, lr, -CURVATURE_LIMIT, CURVATURE_LIMIT)
        f = Cubic(length * unit, H, L, direction(random, 2 * size))
        after = f.gradient(move(games.ZeroSum(f), CGD(lr, _EXACT), size, size))
        third = 32 * lr**2 * L * (norm(f.g[:size]) + norm(f.g[size:]))
        fourth = 768 * lr**4 * L**2
        printed, halved = (third - unit @ _pull(H, lr, weight) @ unit for weight in (2, 1))
        return {
            "change": (norm(after) / length) ** 2 - 1,
            "printed": printed + fourth,
            "halved": halved + fourth,
            "corrected": halved + fourth * length**2,
        }

    return columns(trial() for _ in range(trials))


def _contraction(game: games.Game, lr: float, start: np.ndarray, initial_norm: float) -> float:
    """The mean factor by which a step of CGD changes the gradient's norm."""
    x, y = np.split(start, 2)
    run = solve(game, CGD(lr, _EXACT), x, y, max_steps=_STEPS, tol=1e-9 * initial_norm)
    return float((run.history.gradient_norm[-1] / initial_norm) ** (1 / run.steps))


def global_rate(trials: int, seed: int) -> dict[str, np.ndarray]:
    """Corollary 2.2.1's `alpha`, and the `exponent` with which the squared gradient norm falls.

    The games are z'Hz / 2 + L sum(cos x) - L sum(cos y) with diagonal D_xx and D_yy, so that the
    corollary's condition holds everywhere once it holds at the origin.
    """
    random = np.random.default_rng(seed)

    def trial() -> dict[str, float]:
        alpha = 0.0
        while alpha <= 0:
            size, lr = int(random.integers(1, 4)), 10 ** random.uniform(-1.5, 0)
            L, start = 10 ** random.uniform(-4, -2), 3 * random.standard_normal(2 * size)
            H = _hessian(random, size, lr, 0, 0)
            signs = np.repeat([1.0, -1.0], size)
            H += np.diag(signs * random.uniform(-0.02, CURVATURE_LIMIT - lr * L, 2 * size) / lr)
            gradient = H @ start - L * signs * np.sin(start)
            lengths = sum(map(norm, np.split(gradient, 2)))
            weakest = eigvalsh(_pull(H - L * np.diag(signs), lr, 2))[0]
            alpha = weakest - 32 * lr**2 * L * lengths - 768 * lr**4 * L**2
        quadratic = Cubic(np.zeros(2 * size), H, 0, signs)
        game = games.ZeroSum(lambda x, y: quadratic(x, y) + L * (x.cos().sum() - y.cos().sum()))
        factor = _contraction(game, lr, start, float(norm(gradient)))
        return {"alpha": alpha, "exponent": -2 * np.log(factor)}

    return columns(trial() for _ in range(trials))


def local_rate(trials: int, seed: int, curvature: float) -> dict[str, np.ndarray]:
    """Theorem 2.3's `lambda_min`, and the gradient's `factor` a step near the critical point.

    `curvature` bounds lr times either diagonal block of the Hessian.
    """
    random = np.random.default_rng(seed)

    def trial() -> dict[str, float]:
        smallest = 0.0
        while smallest <= 0:
            size, lr = int(random.integers(1, 4)), 10 ** random.uniform(-1.5, 0)
            L, H = (
                10 ** random.uniform(-3, 0),
                _hessian(random, size, lr, -curvature / 3, curvature),
            )
            smallest = eigvalsh(_pull(H, lr, 2))[0] - 768 * lr**4 * L**2
        f = Cubic(np.zeros(2 * size), H, L, direction(random, 2 * size))
        start = 1e-6 * direction(random, 2 * size)
        factor = _contraction(games.ZeroSum(f), lr, start, float(norm(f.gradient(start))))
        return {"lambda_min": smallest, "factor": factor}

    return columns(trial() for _ in range(trials))
