"""The calls that the docs show, on a small and a large input, beside what a user would write."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import optimize, sparse
from scipy.sparse import linalg
from torch import Tensor
from torch.nn.functional import softplus

from benchmarks.measure import Row, agree, in_turn, timed
from common import classify, diagnose, games, methods, solve
from common.optim import AndersonMixer


def _row(work: str, peer: str, ours: Callable[[], Any], theirs: Callable[[], Any]) -> Row:
    answers: dict[int, Any] = {}
    both = [
        timed(lambda k=k, run=run: answers.update({k: run()}))
        for k, run in enumerate((ours, theirs))
    ]
    first = in_turn(*both, rounds=1)
    slow = first[0][0] + first[1][0] > 3  # then warming up makes no difference
    costs = first if slow else in_turn(*both, rounds=3)
    return Row(work, peer, *costs, agree("answers", answers[0], answers[1], 1e-3))


def _f(x: Tensor, y: Tensor) -> Tensor:
    """Smooth, convex in x and concave in y. Its stiffest modes are those of the first entries."""
    coupling = 1 + 4 / torch.arange(1, len(x) + 1, dtype=x.dtype)
    return (softplus(x) + x**2 / 4 + coupling * x * y + x * y.roll(1) / 2 - y.cosh()).sum()


def _field(z: Tensor, create_graph: bool = False) -> Tensor:
    z = z if z.requires_grad else z.detach().requires_grad_()
    for_x, for_y = torch.autograd.grad(_f(*z.chunk(2)), z, create_graph=create_graph)[0].chunk(2)
    return torch.cat((for_x, -for_y))


def _start(size: int) -> Tensor:
    return torch.from_numpy(np.random.default_rng(size).uniform(-1, 1, 2 * size))


def _solved(game: Any, method: methods.Method, z: Any, **options: Any) -> Any:
    run = solve(game, method, z[: len(z) // 2], z[len(z) // 2 :], **options)
    return torch.cat((run.x, run.y))


def _extragradient(z: Tensor, steps: int) -> Tensor:
    for _ in range(steps):
        z = z - 0.1 * _field(z - 0.1 * _field(z))
    return z


def _root(z: Tensor) -> Any:
    def field(v: np.ndarray) -> np.ndarray:
        return _field(torch.from_numpy(v.copy())).numpy()

    return optimize.root(field, z.numpy(), method="hybr" if len(z) < 100 else "krylov", tol=1e-9).x


def functions() -> Iterator[Row]:
    game, method = games.ZeroSum(_f), methods.Extragradient(0.1)
    for size, steps in (3, 100), (300_000, 10):
        ours = partial(_solved, game, method, z := _start(size), max_steps=steps)
        work = f"{steps} extragradient steps on a function, n = {size:,}"
        yield _row(work, "autograd loop", ours, partial(_extragradient, z, steps))
    for size in 3, 30_000:
        ours = partial(_solved, game, methods.Auto(), z := _start(size))
        yield _row(f"`Auto` on a function, n = {size:,}", "SciPy's `root`", ours, partial(_root, z))


def _quadratic(A: Any, B: Any, b: np.ndarray) -> Any:
    return _solved(games.BilinearQuadratic(A, B, B, *np.split(b, 2)), methods.Auto(), 0 * b)


def matrices() -> Iterator[Row]:
    for size in 40, 1500:
        random = np.random.default_rng(size)
        A, b = random.standard_normal((size, size)) / size**0.5, _start(size).numpy()
        B = np.diag(random.uniform(0.05, 1, size))
        theirs = partial(np.linalg.solve, np.block([[2 * B, A], [A.T, -2 * B]]), -b)
        yield _row(
            f"`Auto`, dense, n = {size:,}", "NumPy's `solve`", partial(_quadratic, A, B, b), theirs
        )
    for size in 300, 100_000:
        random = np.random.default_rng(size)
        A = sparse.random_array((size, size), density=5 / size, rng=random, format="csr")
        B, b = sparse.diags_array(random.uniform(0.05, 1, size)), _start(size).numpy()
        system = sparse.block_array([[2 * B, A], [A.T, -2 * B]], format="csr")
        yield _row(
            f"`Auto`, sparse, n = {size:,}",
            "SciPy's `minres`",
            partial(_quadratic, A, B, b),
            lambda system=system, b=b: linalg.minres(system, -b, rtol=1e-12)[0],
        )


def _matrix_game(A: np.ndarray) -> Any:
    game = games.Bilinear(A, project_x=games.simplex, project_y=games.simplex)
    return _solved(game, methods.Auto(), np.full(2 * len(A), 1 / len(A)))[: len(A)]


def _highs(A: np.ndarray) -> Any:
    """The least v with A'x <= v."""
    ones = np.ones(len(A))
    program = np.r_[0 * ones, 1], np.c_[A.T, -ones], 0 * ones, [np.r_[ones, 0]], [1]
    return optimize.linprog(*program, bounds=[(0, None)] * len(A) + [(None, None)]).x[:-1]


def matrix_games() -> Iterator[Row]:
    for size in 50, 1000:
        A = np.random.default_rng(size).standard_normal((size, size))
        work = f"`Auto` on two simplices, n = {size:,}"
        yield _row(work, "HiGHS", partial(_matrix_game, A), partial(_highs, A))


def _mixed(size: int, ours: bool) -> Tensor:
    """40 steps on a contraction, with a sliding table of 10 and a ridge of 1."""
    w, slope = torch.zeros(size), torch.linspace(0, 0.9, size)
    mixer = AndersonMixer(w.chunk(10), 10, restart=False) if ours else None
    points, residuals = [], []
    for _ in range(40):
        if mixer:
            w.mul_(slope).add_(1)
            mixer.step()
            continue
        points, residuals = [*points[-10:], w], [*residuals[-10:], w * slope + 1 - w]
        dW, dF = (torch.stack(rows).diff(dim=0) for rows in (points, residuals))
        ridge = (dW.square().sum() + dF.square().sum()) * torch.eye(len(dF))
        w = (
            w
            + residuals[-1]
            - torch.linalg.solve(dF @ dF.T + ridge, dF @ residuals[-1]) @ (dW + dF)
        )
    return w


def mixer() -> Iterator[Row]:
    for size in 2000, 300_000:
        ours, theirs = (partial(_mixed, size, each) for each in (True, False))
        yield _row(f"`AndersonMixer`, {size:,} weights", "torch by hand", ours, theirs)


def _transposed_jacobian(z: Tensor) -> linalg.LinearOperator:
    field = _field(z := z.clone().requires_grad_(), create_graph=True)

    def product(v: np.ndarray) -> np.ndarray:
        return torch.autograd.grad(field, z, torch.tensor(v), retain_graph=True)[0].numpy()

    return linalg.LinearOperator((len(z), len(z)), product, dtype=float)


def _largest_mode(z: Tensor) -> float:
    if len(z) < 100:
        jacobian = torch.autograd.functional.jacobian(partial(_field, create_graph=True), z)
        return float(np.abs(np.linalg.eigvals(jacobian)).max())
    found = linalg.eigs(_transposed_jacobian(z), 10, tol=1e-4, return_eigenvectors=False)
    return float(np.abs(found).max())


def _is_nash(z: Tensor) -> bool:
    """Whether the Jacobian's symmetric part, which is the players' own curvature, is positive."""
    jacobian, signs = _transposed_jacobian(z), np.repeat([1.0, -1.0], len(z) // 2)
    own = linalg.LinearOperator(
        jacobian.shape, lambda v: jacobian @ v + signs * (jacobian @ (signs * v)), dtype=float
    )
    return bool(_field(z).norm() < 1e-6 and linalg.eigsh(own, 1, which="SA", tol=1e-3)[0] > 0)


def inspection() -> Iterator[Row]:
    game = games.ZeroSum(_f)
    for size in 3, 30_000:
        x, y = (z := _solved(game, methods.Auto(), _start(size))).chunk(2)
        yield _row(
            f"`diagnose`, n = {size:,}",
            "autograd and SciPy",
            lambda x=x, y=y: abs(diagnose(game, x, y).eigenvalues).max(),
            partial(_largest_mode, z),
        )
        yield _row(
            f"`classify`, n = {size:,}",
            "autograd and `eigsh`",
            lambda x=x, y=y: float(classify(game, x, y) == "local_nash"),
            lambda z=z: float(_is_nash(z)),
        )
