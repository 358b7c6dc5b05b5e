"""A small GAN that oscillates, and a test of the step size that `diagnose` predicts under noise."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from common import diagnose
from common.methods import GDA, Method
from common.models.mlp import mlp
from common.optim import GameOptimizer

_DEVIATION = 0.1
_LARGE_BATCH = 2048
_CHECKS = 12  # of the gradient, in a run


class _Shift(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.shift = nn.Parameter(torch.tensor([0.4, 0.2]))

    def forward(self, latents: Tensor) -> Tensor:
        return _DEVIATION * latents + self.shift


class BlobGAN:
    """It learns a round Gaussian at the origin.

    Each player has a layer of `hidden` units. With none, the generator shifts noise of the right
    width, and the discriminator is linear. `start` is a vector of all the weights.
    """

    def __init__(self, start: np.ndarray | None = None, hidden: int = 0, seed: int = 0) -> None:
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            self.D = mlp([2, hidden, 1] if hidden else [2, 1], nn.Tanh).double()
            self.G = (mlp([2, hidden, 2], nn.Tanh) if hidden else _Shift()).double()
        self.weights = [*self.G.parameters(), *self.D.parameters()]
        if start is not None:
            vector_to_parameters(torch.tensor(start), self.weights)
        self._draws = np.random.default_rng(seed)
        self._large_batch = self._draw(_LARGE_BATCH)

    def losses(self, batch_size: int | None = None) -> tuple[Tensor, Tensor]:
        """The usual, non-saturating pair: on a new batch, or by default on a large, fixed one."""
        noise, latents = self._large_batch if batch_size is None else self._draw(batch_size)
        on_real, on_fake = self.D(torch.cat((_DEVIATION * noise, self.G(latents)))).chunk(2)
        return softplus(-on_fake).mean(), (softplus(-on_real) + softplus(on_fake)).mean()

    def gradient_norm(self) -> float:
        f, g = self.losses()
        of_x = torch.autograd.grad(f, [*self.G.parameters()], retain_graph=True)
        of_y = torch.autograd.grad(g, [*self.D.parameters()])
        return parameters_to_vector(of_x + of_y).norm().item()

    def train(self, method: Method, steps: int, batch_size: int = 128) -> np.ndarray:
        """The weights before the first step and after each, as rows."""
        optimizer = GameOptimizer(self.G, self.D, method)
        path = [parameters_to_vector(self.weights)]
        for _ in range(steps):
            optimizer.step(lambda: self.losses(batch_size))
            path.append(parameters_to_vector(self.weights))
        return torch.stack(path).detach().numpy()

    def _draw(self, count: int) -> Tensor:
        return torch.from_numpy(self._draws.standard_normal((2, count, 2)))


def train(method: Method, steps: int, start: np.ndarray | None = None) -> np.ndarray:
    """The weights of the GAN with no hidden units. The first two columns are the shift."""
    return BlobGAN(start).train(method, steps)


def around_the_limit(
    makes: Mapping[str, Callable[[float], Method]],
    multiples: Sequence[float],
    batch_sizes: Sequence[int],
    warm_up: int,
    steps: int,
    seed: int,
) -> list[dict[str, Any]]:
    """Train and diagnose two networks, and go on from there at multiples of each predicted limit.

    A row has the largest and the last gradient on the large batch. A limit of 0 or inf gives none.
    """
    trained = BlobGAN(hidden=16, seed=seed)
    start = trained.train(GDA(0.3), warm_up)[-1]
    found = diagnose(GameOptimizer(trained.G, trained.D, GDA(0.3)), trained.losses)

    def gradients(method: Method, batch_size: int) -> dict[str, float]:
        gan, norms = BlobGAN(start, 16, seed), []
        for weights in gan.train(method, steps, batch_size)[: 0 : -max(1, steps // _CHECKS)]:
            vector_to_parameters(torch.tensor(weights), gan.weights)
            norms.append(gan.gradient_norm())
        return {"largest": max(norms), "last": norms[0]}

    limits = {name: found.largest_step(make, ignore_repelling=True) for name, make in makes.items()}
    return [
        {"method": name, "seed": seed, "limit": limit, "multiple": multiple, "batch": batch_size}
        | gradients(makes[name](multiple * limit), batch_size)
        for name, limit in limits.items()
        if 0 < limit < np.inf
        for batch_size in batch_sizes
        for multiple in multiples
    ]
