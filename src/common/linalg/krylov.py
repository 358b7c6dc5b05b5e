"""Matrix-free solvers of `operator(x) = rhs`.

Each stops when the residual's norm is at most `tol` times the norm of `rhs`, or at the cap, or
once `perf_counter` passes a `deadline`.
See Saad, "Iterative Methods for Sparse Linear Systems", and for MINRES Paige and Saunders,
"Solution of Sparse Indefinite Systems of Linear Equations".
"""

import math
import time
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import solve_triangular
from torch import Tensor

from common.linalg.vectors import Operator, epsilon, from_host, norm, orthogonalise

_KEPT_RESIDUALS = 128
_KEPT_BYTES = 2**28


class Solution(NamedTuple):
    x: Tensor
    iterations: int
    relative_residual: float  # not finite if the operator was not
    warm: bool = False  # the guess was better than zero, and was used
    rounded: bool = False  # the recurrence claimed too much, so the residual is the true one


def _start(operator: Operator, rhs: Tensor, guess: Tensor | None) -> tuple[Tensor, Tensor]:
    """The better of `guess` and zero, with its true residual."""
    if guess is not None:
        residual = rhs - operator(guess)
        if norm(residual) < norm(rhs):
            return guess.clone(), residual
    return torch.zeros_like(rhs), rhs.clone()


def _solution(x: Tensor, iterations: int, residual_norm: float, rhs_norm: float) -> Solution:
    if not math.isfinite(residual_norm):
        x.fill_(math.nan)  # so that no caller mistakes the last good iterate for an answer
    return Solution(x, iterations, residual_norm / rhs_norm if rhs_norm else 0.0)


def _verified(
    operator: Operator, rhs: Tensor, solution: Solution, tol: float, stretch: float
) -> Solution:
    """A recurrence's residual falls for ever, but the true one stops near eps |operator| |x|."""
    rhs_norm = norm(rhs)
    floor = epsilon(rhs) * stretch * norm(solution.x)
    if not (solution.relative_residual <= tol and tol * rhs_norm < floor):
        return solution
    true = norm(rhs - operator(solution.x)) / rhs_norm
    return solution._replace(relative_residual=true, rounded=True)


def conjugate_gradient(
    operator: Operator, rhs: Tensor, *, tol: float, max_iterations: int, guess: Tensor | None = None
) -> Solution:
    """For a symmetric positive definite operator.

    Rounding makes the residuals lose their orthogonality, and the method then finds the largest
    eigenvalues again and again. So the first residuals are kept, and later ones cleared of them.
    """
    x, residual = _start(operator, rhs, guess)
    rhs_norm, length = norm(rhs), norm(residual)
    direction, warm, stretch = residual.clone(), length < rhs_norm, 0.0
    room = min(_KEPT_RESIDUALS, _KEPT_BYTES // rhs.nbytes, max_iterations, len(rhs) - 1)
    kept = rhs.new_empty(room, len(rhs))
    iterations = 0
    while length > tol * rhs_norm and iterations < max_iterations:
        if iterations < room:
            torch.div(residual, length, out=kept[iterations])
        image = operator(direction)
        iterations += 1
        curvature = torch.dot(direction, image).item()
        if not math.isfinite(curvature):
            length = math.nan
        if not 0 < curvature < math.inf:
            break
        step = length * length / curvature
        stretch = max(stretch, 1 / step)
        x.add_(direction, alpha=step)
        residual.add_(image, alpha=-step)
        if iterations <= room:
            residual.addmv_(kept[:iterations].T, torch.mv(kept[:iterations], residual), alpha=-1)
        previous, length = length, norm(residual)
        torch.add(residual, direction, alpha=(length / previous) ** 2, out=direction)
    solution = _solution(x, iterations, length, rhs_norm)._replace(warm=warm)
    return _verified(operator, rhs, solution, tol, stretch)


def gmres(
    operator: Operator,
    rhs: Tensor,
    *,
    tol: float,
    max_iterations: int,
    guess: Tensor | None = None,
    restart: int = 100,
    verify: bool = False,
    deadline: float = math.inf,
) -> Solution:
    """For any operator. It keeps at most `restart + 1` basis vectors.

    With `verify`, a residual too small to trust is computed afresh, as for conjugate gradients.
    """
    x, residual = _start(operator, rhs, guess)
    rhs_norm, length = norm(rhs), norm(residual)
    iterations, warm, stretch = 0, length < rhs_norm, 0.0
    while tol * rhs_norm < length < math.inf and iterations < max_iterations:
        size = min(restart, max_iterations - iterations, len(rhs))
        before = length
        used, length, largest = _gmres_cycle(operator, x, residual, size, tol * rhs_norm)
        iterations, stretch = iterations + used, max(stretch, largest)
        if time.perf_counter() > deadline:
            break
        if not tol * rhs_norm < length < before:  # done, or a restart would only repeat itself
            break
        residual = rhs - operator(x)
        length = norm(residual)
    solution = _solution(x, iterations, length, rhs_norm)._replace(warm=warm)
    return _verified(operator, rhs, solution, tol, stretch) if verify else solution


def _gmres_cycle(
    operator: Operator, x: Tensor, residual: Tensor, size: int, goal: float
) -> tuple[int, float, float]:
    """Improve `x` in place. Return the products used, and the residual's and operator's norms."""
    basis = residual.new_empty(size + 1, len(residual))
    triangle = np.zeros((size, size))
    projected = np.zeros(size + 1)
    projected[0] = norm(residual)
    torch.div(residual, projected[0], out=basis[0])
    rotations: list[tuple[float, float]] = []
    for k in range(size):
        vector = basis[k + 1].copy_(operator(basis[k]))
        column = orthogonalise(vector, basis[: k + 1])
        below = norm(vector)
        if not math.isfinite(below):
            return k + 1, math.nan, math.nan
        for i, (cos, sin) in enumerate(rotations):
            upper, lower = column[i], column[i + 1]
            column[i], column[i + 1] = cos * upper + sin * lower, cos * lower - sin * upper
        pivot = math.hypot(column[k], below)
        if pivot <= epsilon(x) * np.abs(column).max():  # singular: this column adds nothing
            break
        cos, sin = column[k] / pivot, below / pivot
        rotations.append((cos, sin))
        triangle[:k, k], triangle[k, k] = column[:k], pivot
        projected[k : k + 2] = cos * projected[k], -sin * projected[k]
        if abs(projected[k + 1]) <= goal:
            break
        vector.div_(below)
    rank = len(rotations)
    if rank:
        weights = solve_triangular(triangle[:rank, :rank], projected[:rank], check_finite=False)
        x.addmv_(basis[:rank].T, from_host(weights, x))
    return k + 1, float(abs(projected[rank])), float(np.abs(triangle).max())


def minres(
    operator: Operator, rhs: Tensor, *, tol: float, max_iterations: int, deadline: float = math.inf
) -> Solution:
    """For a symmetric operator, definite or not, in a fixed number of vectors."""
    x = torch.zeros_like(rhs)
    rhs_norm = remaining = norm(rhs)
    if not 0 < rhs_norm < math.inf:
        return _solution(x, 0, rhs_norm, rhs_norm)
    vector, older_vector = rhs / rhs_norm, torch.zeros_like(rhs)
    direction, older_direction = torch.zeros_like(rhs), torch.zeros_like(rhs)
    cos, sin, older_cos, older_sin = 1.0, 0.0, 1.0, 0.0
    coupling = 0.0
    iterations = 0
    while abs(remaining) > tol * rhs_norm and iterations < max_iterations:
        image = torch.add(operator(vector), older_vector, alpha=-coupling)
        iterations += 1
        diagonal = torch.dot(vector, image).item()
        below = norm(image.add_(vector, alpha=-diagonal))
        # Apply the last two rotations to the new column of the Lanczos matrix.
        second_above = older_sin * coupling
        above = cos * older_cos * coupling + sin * diagonal
        lead = cos * diagonal - sin * older_cos * coupling
        pivot = math.hypot(lead, below)
        if pivot == 0:
            break
        older_cos, older_sin, cos, sin = cos, sin, lead / pivot, below / pivot
        older_direction.mul_(-second_above).add_(direction, alpha=-above).add_(vector).div_(pivot)
        direction, older_direction = older_direction, direction
        x.add_(direction, alpha=cos * remaining)
        remaining *= -sin
        vector, older_vector, coupling = image.div_(below), vector, below
        if time.perf_counter() > deadline:
            break
    return _solution(x, iterations, abs(remaining), rhs_norm)
