"""Checks of the GDA-AM paper's theory against real runs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.sparse.linalg import gmres

from common import classify, games, solve, theory
from common.experiments.theory.linear import matrix_with, trajectory
from common.methods import GDA, GDAAM


def cycle_ratios(method: GDAAM, game: Any, errors: np.ndarray, cycles: int) -> dict[str, float]:
    """The worst factor by which a restart cycle changes the residual, and the distance.

    Each row of `errors` is a start, relative to the equilibrium.
    """
    G, _ = theory.gda_map(GDA(method.lr, alternating=method.alternating), game)
    equilibrium, length = torch.cat(game.equilibrium()).numpy(), method.table_size + 1
    ends = np.array([trajectory(game, method, equilibrium + e, cycles * length) for e in errors])
    error = ends[:, ::length] - equilibrium
    norms = {
        "residual": np.linalg.norm(error - error @ G.T, axis=-1),
        "distance": np.linalg.norm(error, axis=-1),
    }
    return {name: float((norm[:, 1:] / norm[:, :-1]).max()) for name, norm in norms.items()}


def bilinear_cycles(
    method: GDAAM, singular_values: np.ndarray, cycles: int, starts: int, seed: int
) -> dict[str, float]:
    """`cycle_ratios` on x'Ay from Gaussian starts. With the saddle at 0, rounding sets no floor."""
    errors = np.random.default_rng(seed).normal(size=(starts, 2 * len(singular_values)))
    return cycle_ratios(method, games.Bilinear(matrix_with(singular_values, seed)), errors, cycles)


def textbook_mixing(
    step: Callable[[np.ndarray], np.ndarray], start: np.ndarray, table_size: int, steps: int
) -> np.ndarray:
    """The iterates of the paper's restarted Algorithm 1, with none of the library's safeguards."""
    points, images = [start], []
    for _ in range(steps):
        images.append(step(points[-1]))
        residuals = np.subtract(images, points[-len(images) :])
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1])[0]
        points.append(images[-1] - weights @ np.diff(images, axis=0))
        if len(images) > table_size:
            images.clear()
    return np.array(points)


def gmres_gaps(game: Any, lr: float, table_size: int, seed: int) -> dict[str, float]:
    """Relative gaps to SciPy's GMRES(table_size) for simultaneous GDA on a matrix game.

    "cycle" is the end of a cycle of `GDAAM`. "textbook" is the iterate of the paper's Algorithm 1
    with that many differences, and "textbook_shifted" compares it with a GDA step from GMRES.
    """
    G, d = theory.gda_map(GDA(lr), game)
    start = np.random.default_rng(seed).normal(size=len(d))
    exact = gmres(np.eye(len(d)) - G, d, start.copy(), rtol=0, restart=table_size, maxiter=1)[0]

    textbook = textbook_mixing(lambda w: G @ w + d, start, table_size, table_size + 1)[-1]
    cycle = trajectory(game, GDAAM(lr, table_size), start, table_size + 1)[-1]
    gaps = {
        "cycle": cycle - exact,
        "textbook": textbook - exact,
        "textbook_shifted": textbook - (G @ exact + d),
    }
    return {name: float(np.linalg.norm(gap) / np.linalg.norm(exact)) for name, gap in gaps.items()}


def quadratic_game(size: int, lowest: float, seed: int) -> games.BilinearQuadratic:
    """A game whose A has norm 1, and whose B and C have eigenvalues from `lowest` to 0.5."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(size, size))
    bases = np.linalg.qr(rng.normal(size=(2, size, size))).Q
    B, C = bases * np.linspace(lowest, 0.5, size) @ bases.swapaxes(1, 2)
    return games.BilinearQuadratic(A / np.linalg.norm(A, 2), B, C, *rng.normal(size=(2, size)))


def local_attraction(method: GDA | GDAAM, count: int, seed: int) -> list[dict[str, Any]]:
    """Start near the stationary point 0 of random cubics in 2 + 2 variables.

    Returns what kind of point each is, and whether the run reached it.
    """
    generator, results = torch.Generator().manual_seed(seed), []
    for _ in range(count):
        quadratic, cubic = torch.randn(2, 4, 4, generator=generator, dtype=torch.float64)
        quadratic -= torch.diag(quadratic.new_tensor([0, 0, 1, 1]))  # makes minimax points common
        # So close because a basin can be narrower than 1e-3, and a local theorem allows that.
        start = 1e-6 * torch.randn(4, generator=generator, dtype=torch.float64)

        def f(x: torch.Tensor, y: torch.Tensor, Q: Any = quadratic, T: Any = cubic) -> torch.Tensor:
            w = torch.cat([x, y])
            return w @ Q @ w + w @ T @ w**2

        game = games.ZeroSum(f)
        run = solve(game, method, start[:2], start[2:], max_steps=100, tol=1e-15)
        reached = torch.cat([run.x, run.y]).norm().item() < 1e-11
        results.append({"kind": str(classify(game, [0.0, 0.0], [0.0, 0.0])), "reached": reached})
    return results


def valley_distances(start: float, steps: int) -> dict[str, np.ndarray]:
    """Distances to the Nash point 0 of h(x) - h(y) + xy / 100, at step size 1 from (start, start).

    h(t) = t² / 200 + √(1 + t²) is strongly convex, and curved a hundred times more at 0 than far
    from it.
    """

    def h(t: torch.Tensor) -> torch.Tensor:
        return t**2 / 200 + (1 + t**2).sqrt()

    game = games.ZeroSum(lambda x, y: h(x) - h(y) + x * y / 100)

    def distances(method: GDA | GDAAM) -> np.ndarray:
        run = solve(game, method, start, start, max_steps=steps, tol=1e-8, measure=torch.hypot)
        return np.asarray(run.history.measure)

    def gda_step(w: np.ndarray) -> np.ndarray:
        run = solve(game, GDA(1.0), w[0], w[1], max_steps=1, tol=0)
        return np.array([run.x.item(), run.y.item()])

    return {
        "SimGDA": distances(GDA(1.0)),
        "GDA-AM, p = 10": distances(GDAAM(1.0, 10)),
        "GDA-AM, p = 1": distances(GDAAM(1.0, 1)),
        "GDA-AM, p = 1, textbook": np.hypot(
            *textbook_mixing(gda_step, np.full(2, start), 1, steps).T
        ),
    }
