"""GDA-AM on matrix games: its likeness to GMRES, and its cycles against the paper's bounds.

A cycle can end on the point of least residual, as GMRES and `GDAAM` do, or one plain GDA step past
it, as the paper's algorithm does. The paper's proofs then empty the table, while its authors'
MATLAB keeps the last difference. The two restarts share their first cycle.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.sparse.linalg import gmres

from common import games, theory
from common.experiments.theory.linear import matrix_with, trajectory
from common.methods import GDA, GDAAM
from common.repro import experiment


def textbook_mixing(
    step: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    table_size: int,
    steps: int,
    keep: int = 0,
) -> np.ndarray:
    """The iterates of the paper's Algorithm 1, with none of the library's safeguards.

    A full table keeps its last `keep` points: none in the proofs, one in the authors' MATLAB, and
    `table_size` in their Python, which slides a window.
    """
    points, images = [start], []
    for _ in range(steps):
        images.append(step(points[-1]))
        residuals = np.subtract(images, points[-len(images) :])
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1])[0]
        points.append(images[-1] - weights @ np.diff(images, axis=0))
        if len(images) > table_size:
            del images[: len(images) - keep]
    return np.array(points)


def quadratic_game(size: int, lowest: float, seed: int) -> games.BilinearQuadratic:
    """A game whose A has norm 1, and whose B and C have eigenvalues from `lowest` to 0.5."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(size, size))
    bases = np.linalg.qr(rng.normal(size=(2, size, size))).Q
    B, C = bases * np.linspace(lowest, 0.5, size) @ bases.swapaxes(1, 2)
    return games.BilinearQuadratic(A / np.linalg.norm(A, 2), B, C, *rng.normal(size=(2, size)))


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


def cycle_ratios(method: GDAAM, game: Any, errors: np.ndarray, cycles: int) -> dict[str, float]:
    """The worst factor by which a restart cycle changes the residual, and the distance.

    Each row of `errors` is a start, relative to the equilibrium.
    """
    G, _ = theory.gda_map(GDA(method.lr, alternating=method.alternating), game)
    equilibrium, length = torch.cat(game.equilibrium()).numpy(), method.table_size + 1
    runs = np.array([trajectory(game, method, equilibrium + e, cycles * length) for e in errors])
    ends = runs[:, ::length] - equilibrium
    return {"residual": _worst_factor(ends - ends @ G.T), "distance": _worst_factor(ends)}


def least_distance(G: np.ndarray, error: np.ndarray, steps: int) -> float:
    """The least factor by which any mixture of `steps` steps w → Gw can shrink the `error` w.

    However they are weighted and whenever the table restarts, the moves stay in a Krylov space.
    """
    basis, newest = np.empty((0, len(error))), error
    for _ in range(min(steps, len(error))):
        newest = G @ newest - newest
        for _ in range(2):  # one pass of Gram-Schmidt would leave rounding errors to grow
            newest = newest - basis @ newest @ basis
        newest = newest / np.linalg.norm(newest)
        basis = np.vstack([basis, newest])
    return float(np.linalg.norm(error - basis @ error @ basis) / np.linalg.norm(error))


def simultaneous_cycles(
    kappa: float, table_size: int, size: int, cycles: int, starts: int, seed: int
) -> dict[str, float]:
    """The worst cycle at step size 1, the best that any first cycle could do, and Theorem 4.1."""
    sigma, game, errors = _bilinear_problem(kappa, size, starts, seed)
    G, _ = theory.gda_map(GDA(1.0), game)
    return cycle_ratios(GDAAM(1.0, table_size), game, errors, cycles) | {
        "least possible distance": max(least_distance(G, e, table_size + 1) for e in errors),
        "printed bound": theory.simultaneous_bound(sigma, table_size, printed=True),
        "corrected bound": theory.simultaneous_bound(sigma, table_size),
    }


def first_cycle(lr: float, kappa: float, table_size: int, size: int, seed: int) -> dict[str, float]:
    """The factor by which a first simultaneous cycle changes the distance, for each way to end."""
    _, game, (start,) = _bilinear_problem(kappa, size, 1, seed)
    end = trajectory(game, GDAAM(lr, table_size), start, table_size + 1)[-1]
    ends = {"at the least residual": end, "a GDA step later": trajectory(game, GDA(lr), end, 1)[1]}
    return {name: _worst_factor(np.array([start, each])) for name, each in ends.items()}


# A factor of less than a millionth is what rounding has left.
@experiment(comparable=lambda factors, _: {name: max(f, 1e-6) for name, f in factors.items()})
def alternating_cycles(
    kappa: float, table_size: int, lr: float, size: int, cycles: int, starts: int, seed: int
) -> dict[str, float]:
    """The worst cycle, that of the authors' restart from the first start, and Theorem 4.2."""
    sigma, game, errors = _bilinear_problem(kappa, size, starts, seed)
    G, _ = theory.gda_map(GDA(lr, alternating=True), game)
    theirs = textbook_mixing(G.dot, errors[0], table_size, cycles * table_size + 1, keep=1)
    ends = np.vstack([theirs[:1], theirs[table_size + 1 :: table_size]])
    return cycle_ratios(GDAAM(lr, table_size, alternating=True), game, errors, cycles) | {
        "distance, authors' restart": _worst_factor(ends),
        "printed bound": theory.alternating_bound(sigma, table_size, lr, printed=True),
        "corrected bound": theory.alternating_bound(sigma, table_size, lr),
    }


def smallest_cycle(lr: float, start: tuple[float, float]) -> dict[str, Any]:
    """The first alternating cycle on xy with a table of one, beside Theorem 4.2.

    The growth of the squared distance is given for each point that could be called the cycle's end.
    """
    game, w, method = games.Bilinear(1.0), np.array(start), GDAAM(lr, 1, alternating=True)
    G, _ = theory.gda_map(GDA(lr, alternating=True), game)
    _, plain, mixed = textbook_mixing(G.dot, w, table_size=1, steps=2)
    ends = {
        "after one step": plain,
        "at the least residual": trajectory(game, method, w, 2)[-1],
        "a GDA step later": mixed,
    }
    return {
        "growth": {name: float(end @ end / (w @ w)) for name, end in ends.items()},
        "bound for any disc": ((2 + lr) / (2 - lr)) ** 0.5,
        "residual": cycle_ratios(method, game, w[None], cycles=1)["residual"],
        "corrected bound": theory.alternating_bound(1.0, 1, lr),
    }


def quadratic_cycles(table_size: int, size: int, starts: int, seed: int) -> dict[str, float]:
    """The worst of two cycles on a bilinear-quadratic game, beside Theorem C.7."""
    game = quadratic_game(size, lowest=0.1, seed=seed)
    A, B, C = (getattr(game, name).numpy() for name in "ABC")
    errors = np.random.default_rng(seed).normal(size=(starts, 2 * size))
    return {
        "residual": cycle_ratios(GDAAM(1.0, table_size), game, errors, cycles=2)["residual"],
        "printed bound": theory.elman_bound(np.block([[B, A], [-A.T, C]]), table_size),
        "corrected bound": theory.elman_bound(np.block([[2 * B, A], [-A.T, 2 * C]]), table_size),
    }


def _bilinear_problem(
    kappa: float, size: int, starts: int, seed: int
) -> tuple[np.ndarray, games.Bilinear, np.ndarray]:
    """Evenly spaced singular values, their game, and starts. At a saddle of 0, nothing rounds."""
    sigma = np.linspace(1 / kappa, 1, size)
    errors = np.random.default_rng(seed).normal(size=(starts, 2 * size))
    return sigma, games.Bilinear(matrix_with(sigma, seed)), errors


def _worst_factor(vectors: np.ndarray) -> float:
    norms = np.linalg.norm(vectors, axis=-1)
    return float((norms[..., 1:] / norms[..., :-1]).max())
