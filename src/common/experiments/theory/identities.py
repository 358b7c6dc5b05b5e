"""How far each printed identity is from the iterates of `solve`."""

from collections.abc import Sequence

import numpy as np

from common import games, theory
from common.experiments.theory import printed
from common.experiments.theory.anderson import quadratic_game
from common.experiments.theory.linear import fitted_rate, matrix_with, trajectory
from common.experiments.theory.stability import ORDERS
from common.methods import GDA, Extragradient, Method, Momentum, Optimistic

# All different, so that no exchange of two of them goes unseen.
_ALPHAS, _BETAS = (0.6, 0.9), (0.2, 0.35)
_SPLITTINGS = ("F.3", "F.4", "F.6", "F.7", "F.9", "F.10", "F.12", "F.13")


def _eight_methods() -> dict[str, Method]:
    (a1, a2), (b1, b2), methods = _ALPHAS, _BETAS, dict[str, Method]()
    for order, alternating in ORDERS.items():
        methods |= {
            f"{order} GD": GDA(_ALPHAS, alternating=alternating),
            f"{order} EG": Extragradient(_ALPHAS, (b1 / a2, b2 / a1), alternating=alternating),
            f"{order} OGD": Optimistic(_ALPHAS, _BETAS, alternating=alternating),
            f"{order} momentum": Momentum(_ALPHAS, _BETAS, alternating=alternating),
        }
    return methods


def polynomial_errors(sigma: float = 1.3) -> list[float]:
    """What each printed polynomial leaves when applied as a recurrence to ten steps on σxy."""
    polynomials, errors = printed.polynomials(_ALPHAS, _BETAS, sigma), []
    for name, method in _eight_methods().items():
        x = trajectory(games.Bilinear(sigma), method, np.ones(2), steps=10)[:, 0]
        errors.append(float(abs(np.convolve(x, polynomials[name].coeffs, "valid")).max()))
    return errors


def sweep_errors(seed: int) -> list[float]:
    """How far Theorem 2.3 is out, on recurrences with 2 to 5 blocks and 1 to 3 lags."""
    return [_sweep_error(blocks, lags, seed) for blocks in (2, 3, 5) for lags in (1, 2, 3)]


def _sweep_error(blocks: int, lags: int, seed: int) -> float:
    """Theorem 2.3 on a random recurrence with blocks of size 2, at a random complex λ.

    Returns the relative gap between p(λ, λ) and the characteristic polynomial of a real sweep.
    """
    rng, size = np.random.default_rng(seed), 2 * blocks
    A = rng.normal(size=(lags, size, size))
    past = np.eye(lags * size).reshape(lags, size, -1)  # z[t-1], ..., z[t-k] as linear maps
    seen = past.copy()  # what the next block reads: the blocks before it are one step newer
    for block in range(blocks):
        rows = slice(2 * block, 2 * block + 2)
        new = np.einsum("irc,icn->rn", A[:, rows], seen)
        seen[:, rows] = np.concatenate([new[None], past[:-1, rows]])
    lam = complex(*rng.normal(size=2))
    swept = np.linalg.det(lam * np.eye(lags * size) - seen.reshape(lags * size, -1))

    owner = np.arange(size) // 2
    shifted = np.where(owner[:, None] > owner, lam, 1) * A
    powers = lam ** np.arange(lags - 1, -1, -1)
    theorem = np.linalg.det(np.tensordot(powers, shifted, 1) - lam**lags * np.eye(size))
    return float(abs(swept / theorem - 1))


def splitting_error(
    method: Method, game: games.Bilinear, matrices: Sequence[np.ndarray], seed: int
) -> float:
    """The largest violation of M z[t+1] = N z[t] + P z[t-1] + d in a few steps of `solve`."""
    M, N, P = matrices
    z = trajectory(game, method, np.random.default_rng(seed).normal(size=len(M)), 6)
    d = np.concatenate([-game.b.numpy(), game.c.numpy()])
    return float(abs(z[2:] @ M.T - z[1:-1] @ N.T - z[:-2] @ P.T - d).max())


def splitting_errors(seed: int) -> dict[tuple[str, str], dict[str, float]]:
    """`splitting_error` of three forms of each splitting, by equation and method."""
    E = matrix_with([0.5, 0.8, 1.0], seed)
    game = games.Bilinear(E, *np.random.default_rng(seed).normal(size=(2, 3)))
    errors = {}
    for equation, (name, method) in zip(_SPLITTINGS, _eight_methods().items(), strict=True):
        forms = {
            "as printed": printed.splittings(E, _ALPHAS, _BETAS)[equation],
            "β1 and β2 exchanged": printed.splittings(E, _ALPHAS, _BETAS[::-1])[equation],
            "theory.splitting": theory.splitting(method, E),
        }
        errors[equation, name] = {
            k: splitting_error(method, game, f, seed) for k, f in forms.items()
        }
    return errors


def singular_limits(seed: int) -> dict[str, dict[str, float]]:
    """Where extragradient ends on games of rank 3, and how fast.

    Equation G.4 assumes b = c = 0, and as printed its shapes fit a square matrix only.
    """
    rng, method, rows = np.random.default_rng(seed), Extragradient(0.7), {}
    square = matrix_with([1.0, 0.7, 0.4, 0, 0, 0], seed)
    narrow = square @ np.linalg.svd(square).Vh[:4].T
    for name, game in {
        "6 x 6": games.Bilinear(square),
        "6 x 4": games.Bilinear(narrow),
        "6 x 6, with b and c": games.Bilinear(square, square.sum(1), square.sum(0)),
        "6 x 4, with b and c": games.Bilinear(narrow, narrow.sum(1), narrow.sum(0)),
    }.items():
        start = rng.normal(size=sum(game.A.shape))
        z = trajectory(game, method, start, steps=700)
        limit = np.concatenate(theory.limit_point(game, start[:6], start[6:]))
        distance = np.linalg.norm(z - limit, axis=1)
        rows[name] = {
            "spectral radius": theory.spectral_radius(method, np.linalg.svdvals(game.A.numpy())),
            "rate of solve": fitted_rate(distance[:300]),
            "from the nearest saddle": distance[-1],
        }
        if name == "6 x 6":
            x = start[:6] - np.linalg.pinv(square, rtol=1e-10) @ square @ start[:6]
            rows[name]["x from equation G.4"] = float(np.linalg.norm(z[-1, :6] - x))
    return rows


def gda_step_errors(seed: int, eta: float = 0.5) -> dict[str, dict[str, float]]:
    """How far each matrix form in the GDA-AM paper, and `theory.gda_map`, is from a GDA step."""
    quadratic = quadratic_game(size=4, lowest=0.1, seed=seed)
    A, B, C, b, c = (getattr(quadratic, name).numpy() for name in "ABCbc")
    bilinear, w = games.Bilinear(A, b, c), np.random.default_rng(seed).normal(size=8)
    errors = {}
    for place, form in printed.gda_steps(A, B, C, b, c, eta).items():
        method = GDA(eta, alternating=place in ("Algorithm 3", "Section 4.3"))
        game = quadratic if place == "Equation 39" else bilinear
        following = trajectory(game, method, w, steps=1)[1]
        forms = {"as printed": form, "corrected": theory.gda_map(method, game)}
        errors[place] = {k: float(abs(G @ w + d - following).max()) for k, (G, d) in forms.items()}
    saddle = np.r_[-np.linalg.solve(A.T, c), -np.linalg.solve(A, b)]
    moved = trajectory(bilinear, GDA(eta), saddle, steps=1)[1] - saddle
    return errors | {"Equation 7": {"as printed": float(abs(moved).max())}}
