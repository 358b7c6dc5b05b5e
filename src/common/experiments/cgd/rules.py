"""The update rules against Figure 1, and what their derivatives cost."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import softplus
from torch.utils.flop_counter import FlopCounterMode

from common import games, solve
from common.experiments._shared import refusal_of
from common.experiments.cgd import covariance
from common.experiments.cgd.authors import lineup, racers
from common.experiments.cgd.bimodal import AUTHORS_GAN, Gan
from common.experiments.cgd.theorems import Cubic, direction, move, relative_error
from common.games._oracle import X, Y
from common.methods import CGD, GDA, LCGD, Method
from common.optim import GameOptimizer

_SIZE = 3
POLYNOMIALS: dict[str, Callable[[float], games.Game]] = {
    "αxy": games.Bilinear,
    "α(x² − y²)": lambda alpha: games.BilinearQuadratic(0.0, alpha, alpha),
    "α(y² − x²)": lambda alpha: games.BilinearQuadratic(0.0, -alpha, -alpha),
}


def path(f: str, alpha: float, method: Method, start: float = 0.5) -> np.ndarray:
    """The first 50 steps on one of the `POLYNOMIALS`, as x + iy; none if the method cannot play."""
    game = POLYNOMIALS[f](alpha)
    if refusal_of(lambda: solve(game, method, start, start, 1)):
        return np.array([start + 1j * start])
    run = solve(game, method, start, start, 50, tol=0, keep_iterates=True)
    return np.asarray(run.history.x) + 1j * np.asarray(run.history.y)


def factor(points: np.ndarray) -> float:
    """By which a step changes the distance from the origin, over the last 20; NaN with no step."""
    if not (steps := min(20, len(points) - 1)):
        return math.nan
    if not np.isfinite(points[-1]):
        return math.inf
    return round(abs(points[-1] / points[-1 - steps]) ** (1 / steps), 9)


def factors(paths: Mapping[tuple[str, float, str], np.ndarray]) -> pd.DataFrame:
    """`factor` with a row for each game and α, and a column for each method."""
    table = pd.Series({key: factor(points) for key, points in paths.items()}).unstack()
    return table[list(dict.fromkeys(name for *_, name in paths))]


def scans(methods: Mapping[str, Method]) -> dict[str, Any]:
    """GDA over step sizes, ConOpt from a tiny start, and the largest α that each method bears."""
    bilinear, convex, concave = POLYNOMIALS
    alphas = np.arange(0.3, 6, 0.4)
    return {
        "gda_factors": [factor(path(bilinear, 1, GDA(lr))) for lr in np.geomspace(1e-3, 10, 9)],
        "close_factors": [factor(path(concave, a, methods["ConOpt"], 1e-12)) for a in (3, 6)],
        "reach": {
            name: max(a for a in alphas if factor(path(convex, a, methods[name])) < 1)
            for name in ("GDA", "SGA", "OGDA", "ConOpt")
        },
    }


def _random_cubic(seed: int) -> Cubic:
    random = np.random.default_rng(seed)
    half = random.standard_normal((2 * _SIZE, 2 * _SIZE)) / 2
    return Cubic(random.standard_normal(2 * _SIZE), half + half.T, 1, direction(random, 2 * _SIZE))


def second_step(method: Method, seed: int) -> dict[str, np.ndarray]:
    """x's second `move` in a random cubic game, with the derivatives where that move began.

    The second, because optimism and the warm start need a first.
    """
    f, start = _random_cubic(seed), np.ones(_SIZE)
    path = solve(games.ZeroSum(f), method, start, start, 2, tol=0, keep_iterates=True).history
    assert path.x is not None and path.y is not None
    z = np.concatenate((path.x[1], path.y[1]))
    (f_x, f_y), (f_xx, f_xy) = np.split(f.gradient(z), 2), np.hsplit(f.hessian(z)[:_SIZE], 2)
    return {"move": path.x[2] - path.x[1], "f_x": f_x, "f_y": f_y, "f_xx": f_xx, "f_xy": f_xy}


def errors_of(printed: Callable[..., Mapping[str, np.ndarray]]) -> pd.DataFrame:
    """How far the library's step is from each of the `printed` rules, at two step sizes."""

    def error(name: str, lr: float) -> float:
        point = second_step(lineup(lr, tol=1e-13)[name], seed=0)
        move = point.pop("move")
        return relative_error(printed(lr, **point)[name], move)

    return pd.DataFrame({lr: {name: error(name, lr) for name in lineup(lr)} for lr in (1e-2, 1e-3)})


def inner_system(lr: float, seed: int) -> tuple[np.ndarray, float]:
    """I - lr² D_xy f D_yx g of a zero-sum game, from autograd's products, and lr times |D_xy f|."""
    f, origin = _random_cubic(seed), np.zeros(_SIZE)
    oracle, z, _ = games.ZeroSum(f)._bind(origin, origin)
    response = oracle.linearize(z).response
    columns = [unit - lr**2 * response(X, response(Y, unit)) for unit in torch.eye(_SIZE).to(z)]
    return torch.stack(columns, 1).numpy(), lr * float(np.linalg.norm(f.H[:_SIZE, _SIZE:], 2))


def finite_difference_error(lr: float, seed: int) -> float:
    """How far CGD's step with gradients alone is from its step with autograd."""
    f = _random_cubic(seed)

    def gradients(x: Tensor, y: Tensor) -> tuple[np.ndarray, np.ndarray]:
        gradient = f.gradient(torch.cat((x, y)).numpy())
        return gradient[:_SIZE], gradient[_SIZE:]

    both = games.FromGradients(gradients), games.ZeroSum(f)
    return relative_error(*(move(game, CGD(lr), _SIZE, _SIZE) for game in both))


def costs(size: int, tol: float) -> dict[str, Any]:
    """The evidence on the paper's own methods that `claims.costs` takes from no figure."""
    counted = racers(1e-4, tol) | {"CGD": CGD(1e-4), "cold CGD": covariance.ColdCGD(1e-4)}
    return {
        "gradients": covariance.gradients_at_the_truth(size),
        "counts": {name: covariance.overhead(method) for name, method in counted.items()},
        "systems": [inner_system(lr, seed) for lr in (0.1, 1.0, 10.0) for seed in range(3)],
        "difference_error": finite_difference_error(0.2, seed=0),
        "product_cost": product_cost(AUTHORS_GAN),
    }


def product_cost(gan: Gan) -> float:
    """The arithmetic in the GAN's two mixed Hessian products, over that in its two gradients.

    Only the networks' matrix products count, so any smooth loss will do.
    """
    generator, discriminator = gan.networks()
    real, latent = torch.ones(gan.batch_size, 2), torch.ones(gan.batch_size, gan.latent_size)

    def operations(method: Method) -> int:
        with FlopCounterMode(display=False) as counter:
            GameOptimizer(generator, discriminator, method).step(
                lambda: softplus(discriminator(generator(latent)) - discriminator(real)).mean()
            )
        return counter.get_total_flops()

    return operations(LCGD(0.01)) / operations(GDA(0.01)) - 1
