"""Does it help to follow what the spectrum suggests? Four GANs under Adam, early and late."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from common import diagnose
from common.datasets import find_images
from common.datasets.points import SwissRoll, ring
from common.methods import GDA, Adam, Extragradient, Method
from common.models.mlp import mlp
from common.optim import GameOptimizer

_WIDTH, _LATENTS = 64, 8
_BATCH, _DIAGNOSED_BATCH, _SCORED = 64, 1024, 500
_CHECKS = 10  # of the score, in the second half of a continuation

Round = Callable[[], None]  # the discriminator's updates, and one of the generator


@dataclass(frozen=True)
class Recipe:
    data: str
    lr: float
    betas: tuple[float, float]
    wasserstein: bool = False  # with a gradient penalty; otherwise the non-saturating loss
    critic_steps: int = 1


# At a typical diagnosis the modes of the first three grow, and those of the last die out.
RECIPES = {
    "WGAN-GP on a ring": Recipe("ring", 2e-3, (0.5, 0.9), wasserstein=True, critic_steps=5),
    "GAN on digits": Recipe("digits", 1e-3, (0.5, 0.999)),
    "Swiss roll, momentum 0.9": Recipe("swiss roll", 1e-3, (0.9, 0.999)),
    "Swiss roll, momentum 0.5": Recipe("swiss roll", 3e-3, (0.5, 0.999)),
}


class AdamGAN:
    """Two ReLU networks in an ordinary loop, with one of torch's Adams for each."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.batch = recipe, _BATCH
        if recipe.data == "digits":
            self.pool = find_images("digits", Path()).load(size=8)[0].flatten(1) / 255
        else:
            points = ring() if recipe.data == "ring" else SwissRoll()
            self.pool = points.sample(20_000, torch.default_generator)
        size = self.pool.shape[1]
        self.G, self.D = mlp([_LATENTS, _WIDTH, _WIDTH, size]), mlp([size, _WIDTH, _WIDTH, 1])
        self.adams = tuple(
            torch.optim.Adam(net.parameters(), recipe.lr, recipe.betas, fused=True)
            for net in (self.G, self.D)
        )

    def real(self, count: int) -> Tensor:
        return self.pool[torch.randint(len(self.pool), (count,))]

    def fake(self, count: int) -> Tensor:
        return self.G(torch.randn(count, _LATENTS))

    def losses(self, count: int, movers: str = "both") -> tuple[Any, Any]:
        """The generator's and the discriminator's, or only that of the player who moves."""
        with torch.set_grad_enabled(movers != "y"):
            fake = self.fake(count)
        on_fake, wasserstein = self.D(fake), self.recipe.wasserstein
        own = (-on_fake if wasserstein else softplus(-on_fake)).mean()
        if movers == "x":
            return own, None
        on_real = self.D(real := self.real(count))
        if not wasserstein:
            return own, (softplus(-on_real) + softplus(on_fake)).mean()
        between = real.lerp(fake, torch.rand(count, 1)).requires_grad_()
        (slope,) = torch.autograd.grad(self.D(between).sum(), between, create_graph=True)
        return own, (on_fake - on_real).mean() + 0.1 * (slope.norm(dim=1) - 1).square().mean()

    def round(self) -> None:
        for movers in "y" * self.recipe.critic_steps + "x":
            adam = self.adams[movers == "y"]
            adam.zero_grad()
            loss = self.losses(self.batch, movers)[movers == "y"]
            loss.backward(inputs=adam.param_groups[0]["params"])
            adam.step()

    @torch.no_grad()
    def distance(self) -> float:
        """Chamfer's: from each sample to the nearest real point, and the other way round."""
        apart = torch.cdist(self.fake(_SCORED), self.real(_SCORED))
        return (apart.amin(0).mean() + apart.amin(1).mean()).item() / 2


def follow_advice(
    gan: str, stages: Mapping[str, int], updates: int, seed: int
) -> list[dict[str, Any]]:
    """Train to each stage, diagnose there, and go on from copies in each of several ways.

    Lengths count the updates of either network. A row has the mean distance over the second half
    of a continuation, and whether the step size was above the predicted limit.
    """
    rows, recipe = [], RECIPES[gan]
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        trained, done = AdamGAN(recipe), 0
        for stage, length in stages.items():
            _train(trained, trained.round, length - done)
            done = length
            found = diagnose(trained.adams, partial(trained.losses, _DIAGNOSED_BATCH))
            own = partial(GDA, alternating=True, adaptive=Adam(recipe.betas))
            ahead = partial(Extragradient, adaptive=Adam((0.0, recipe.betas[1])))
            limit, reach = (found.largest_step(m, ignore_repelling=True) for m in (own, ahead))
            ways = {
                "unchanged": partial(_with_adam, lr=recipe.lr),
                "half the step": partial(_with_adam, lr=recipe.lr / 2),
                "larger batches": partial(_with_adam, lr=recipe.lr, batch=4 * _BATCH),
            }
            if 0 < limit < np.inf:
                ways["half the limit"] = partial(_with_adam, lr=_half(limit))
            if 0 < reach < np.inf:
                ways["extragradient"] = partial(_with_method, method=ahead(_half(reach)))
            where = {"gan": gan, "stage": stage, "seed": seed, "grows": recipe.lr > limit}
            for way, change in ways.items():
                with torch.random.fork_rng([]):
                    distance = _go_on(branch := copy.deepcopy(trained), change(branch), updates)
                rows.append(where | {"way": way, "distance": distance})
    return rows


def _half(limit: float) -> float:
    return float(f"{limit / 2:.2g}")


def _with_adam(gan: AdamGAN, lr: float, batch: int = _BATCH) -> Round:
    gan.batch = batch
    for adam in gan.adams:
        adam.param_groups[0]["lr"] = lr
    return gan.round


def _with_method(gan: AdamGAN, method: Method) -> Round:
    optimizer, critic_steps = GameOptimizer(gan.G, gan.D, method), gan.recipe.critic_steps
    optimizer.zero_grad()

    def one_round() -> None:
        for movers in ["y"] * (critic_steps - 1) + ["both"]:
            optimizer.step(lambda: gan.losses(_BATCH, optimizer.movers), movers=movers)

    return one_round


def _train(gan: AdamGAN, one_round: Round, updates: int) -> None:
    for _ in range(math.ceil(updates / (gan.recipe.critic_steps + 1))):
        one_round()


def _go_on(gan: AdamGAN, one_round: Round, updates: int) -> float:
    _train(gan, one_round, updates // 2)
    checks, distances = min(_CHECKS, max(1, updates // 12)), []
    for _ in range(checks):
        _train(gan, one_round, max(1, updates // (2 * checks)))
        distances.append(gan.distance())
    return float(np.mean(distances))
