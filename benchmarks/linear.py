"""`solve`, the theory and the Krylov solvers beside bare loops, NumPy and SciPy."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy.sparse.linalg import gmres

from benchmarks.measure import Row, agree, in_turn, timed
from common import games, methods, solve, theory
from common.experiments.bilinear.gaussian import dense_game


def _bare_extragradient(A: Any, b: Any, c: Any, x: Any, y: Any, steps: int) -> Any:
    for _ in range(steps):
        x_ahead, y_ahead = x - 0.5 * (A @ y + b), y + 0.5 * (A.T @ x + c)
        x, y = x - 0.5 * (A @ y_ahead + b), y + 0.5 * (A.T @ x_ahead + c)
    return x


def _extragradient(size: int, steps: int, library: str, at_most: float) -> Row:
    rng = np.random.default_rng(0)
    arrays = rng.standard_normal((size, size)) / (2 * size**0.5), *rng.standard_normal((4, size))
    inputs = [torch.from_numpy(a) for a in arrays] if library == "torch" else arrays
    game = games.Bilinear(*arrays[:3])

    def ours() -> Any:
        return solve(game, methods.Extragradient(0.5), *arrays[3:], max_steps=steps).x

    def theirs() -> Any:
        return _bare_extragradient(*inputs, steps=steps)

    same = agree("iterates", ours(), theirs(), 1e-10)
    costs = in_turn(timed(ours, steps), timed(theirs, steps), rounds=7)
    work = f"`solve`, extragradient step with its stopping test, n = {size}"
    return Row(work, f"bare {library} loop", *costs, same, at_most)


def extragradient() -> Iterator[Row]:
    yield _extragradient(100, 3000, "torch", 1.5)
    yield _extragradient(5000, 30, "NumPy", 1)


def radii() -> Iterator[Row]:
    lr, beta = np.meshgrid(np.linspace(0.01, 2, 500), np.linspace(-1, 1, 500))
    found = {}

    def ours() -> None:
        found["ours"] = theory.spectral_radius(
            methods.Optimistic(1.0), 1.0, lr=lr, beta=beta
        ).ravel()

    def theirs() -> None:
        found["theirs"] = [
            np.abs(np.roots([1, -2, 1 + a * a, -2 * a * b, b * b])).max()
            for a, b in zip(lr.ravel().tolist(), beta.ravel().tolist(), strict=True)
        ]

    costs = in_turn(timed(ours), timed(theirs), rounds=3)
    same = agree("radii", found["ours"], found["theirs"], 1e-8)
    yield Row("spectral radii on a 500 x 500 grid", "`numpy.roots`", *costs, same, 1 / 50)


def gmres_cycles() -> Iterator[Row]:
    game, x0, y0 = dense_game(500, seed=0)
    G, d = theory.gda_map(methods.GDA(1.0), game)
    matrix = np.eye(len(d)) - G

    def ours() -> np.ndarray:
        run = solve(game, methods.GDAAM(1.0, table_size=50), x0, y0, max_steps=510)
        return np.r_[run.x, run.y]

    def theirs() -> np.ndarray:
        return gmres(matrix, d, np.r_[x0, y0], rtol=0, restart=50, maxiter=10)[0]

    same = agree("iterates", ours(), theirs(), 1e-6)
    costs = in_turn(timed(ours), timed(theirs), rounds=7)
    yield Row("ten cycles of GDA-AM, table 50, n = 500", "SciPy's GMRES(50)", *costs, same)
