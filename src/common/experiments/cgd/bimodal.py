"""A GAN on two Gaussians, trained to a budget of evaluations and scored at every step."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from common.datasets.points import GaussianMixture
from common.experiments._shared import columns, seeded
from common.methods import InnerSolveWarning, Method
from common.models.mlp import mlp
from common.optim import GameOptimizer
from common.repro import resumable

__all__ = ["DATA", "EXTENT", "Gan", "train"]

DATA = GaussianMixture([(0, 1), (0.5**0.5, 0.5**0.5)], deviation=0.1)
EXTENT = 1.5  # a snapshot's logits cover the square of this half-width around the origin
_PIXELS = 40
_DRAWN = 100  # generated points a snapshot


@dataclass(frozen=True)
class Gan:
    """As in the authors' code, the weights start orthogonal times 0.8 and there are no biases."""

    hidden: Sequence[int]
    latent_size: int
    batch_size: int

    def networks(self) -> nn.ModuleList:
        """The generator and the discriminator."""
        network = partial(mlp, initialise=partial(nn.init.orthogonal_, gain=0.8), bias=False)
        return nn.ModuleList(
            [network([self.latent_size, *self.hidden, 2]), network([2, *self.hidden, 1])]
        )


def train(
    gan: Gan, method: Method, evaluations: int, snapshots: int, seed: int, device: str = "cpu"
) -> dict[str, Any]:
    """Train until `evaluations` are spent or a number overflows, which sets `overflowed`.

    `steps` has a row for each step: the `evaluations` so far, whether the inner solve was
    `inexact`, each mode's `shares` of the generated batch, and that batch's median `radius`.
    `snapshots` has a row for steps that are evenly spaced in evaluations: the `step`, some
    generated `points`, the `arrows` along which the step moved them, and the discriminator's
    `logits` on a grid.
    """
    with seeded(seed):
        networks = gan.networks().to(device)
        probe = torch.randn(_DRAWN, gan.latent_size).to(device)
        random = torch.default_generator.clone_state()
    generator, discriminator = networks
    optimizer = GameOptimizer(generator, discriminator, method)
    rows: dict[str, list[dict[str, Any]]] = {"steps": [], "snapshots": []}

    def step() -> None:
        real = DATA.sample(gan.batch_size, random).to(device)
        latent = torch.randn(gan.batch_size, gan.latent_size, generator=random).to(device)
        batches = []  # scoring the step's own batch saves a forward pass

        def value() -> Tensor:
            fake = generator(latent)
            batches.append(fake.detach().cpu())
            return -(softplus(-discriminator(real)) + softplus(discriminator(fake))).mean()

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InnerSolveWarning)
            optimizer.step(value)
        row = {
            "evaluations": optimizer.evaluations,
            "inexact": any(warning.category is InnerSolveWarning for warning in caught),
            "shares": DATA.shares(batches[0]).tolist(),
            "radius": batches[0].norm(dim=1).median().item(),
        }
        rows["steps"].append(row)

    def photographed_step() -> None:
        points = generator(probe).detach().cpu()
        row = {"step": len(rows["steps"]), "points": points, "logits": _logits(discriminator)}
        step()
        rows["snapshots"].append(row | {"arrows": generator(probe).detach().cpu() - points})

    def save() -> dict[str, Any]:
        parts = {"networks": networks.state_dict(), "optimizer": optimizer.state_dict()}
        return parts | {"random": random.get_state(), "rows": rows}

    def load(saved: dict[str, Any]) -> None:
        networks.load_state_dict(saved["networks"])
        optimizer.load_state_dict(saved["optimizer"])
        random.set_state(saved["random"])
        rows.update(saved["rows"])

    marks = [*np.linspace(0, evaluations, snapshots), math.inf]
    overflowed = False
    try:
        for index in resumable(snapshots, save=save, load=load, label=type(method).__name__):
            while optimizer.evaluations < marks[index]:
                step()
            if optimizer.evaluations < marks[index + 1]:  # a dear step can pass several marks
                photographed_step()
    except FloatingPointError:
        if not rows["steps"]:
            raise
        overflowed = True
    return {name: columns(table) for name, table in rows.items()} | {"overflowed": overflowed}


@torch.no_grad()
def _logits(discriminator: nn.Module) -> Tensor:
    axis = torch.linspace(-EXTENT, EXTENT, _PIXELS).to(next(discriminator.parameters()))
    grid = torch.stack(torch.meshgrid(axis, axis, indexing="xy"), dim=2)
    return discriminator(grid)[..., 0].cpu()
