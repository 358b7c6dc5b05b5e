"""A GAN on two Gaussians, trained to a budget and scored at every step."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from common.datasets.points import GaussianMixture
from common.experiments import point_gan
from common.experiments._shared import columns
from common.methods import InnerSolveWarning, Method

__all__ = ["AUTHORS_GAN", "DATA", "EXTENT", "Gan", "train"]

DATA = GaussianMixture([(0, 1), (0.5**0.5, 0.5**0.5)], deviation=0.1)
EXTENT = 1.5  # a snapshot's logits cover the square of this half-width around the origin
_PIXELS = 40
_SNAPSHOTS = 41
_DRAWN = 100  # generated points a snapshot
_BLOWN_UP = 1e10  # the median norm of the generated points; that of the data is 1


@dataclass(frozen=True)
class Gan:
    """As in the authors' code: no biases, orthogonal weights times 0.8, and double precision."""

    hidden: Sequence[int]
    latent_size: int
    batch_size: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", tuple(self.hidden))

    def game(self) -> point_gan.PointGAN:
        G, D = (
            point_gan.Network(widths, gain=0.8, bias=False)
            for widths in ([self.latent_size, *self.hidden, 2], [2, *self.hidden, 1])
        )
        return point_gan.PointGAN(DATA, G, D, "zero-sum", self.batch_size, double_precision=True)

    def networks(self) -> nn.ModuleList:
        """The generator and the discriminator as PyTorch modules."""
        game = self.game()
        return nn.ModuleList([game.generator.build(), game.discriminator.build()])


AUTHORS_GAN = Gan([128] * 5, latent_size=512, batch_size=256)


def train(
    gan: Gan, method: Method, steps: int, evaluations: int, seed: int, device: str = "cpu"
) -> dict[str, Any]:
    """Train until `steps` or `evaluations` are spent, or the points pass 1e10: then it `blew_up`.

    `steps` has a row for each step: the `evaluations` so far, whether the inner solve was
    `inexact`, each mode's `shares` of the generated batch, and that batch's median `radius`.
    `snapshots` has rows that are evenly spaced over the run, each of the moment before the latest
    step: the `step`, some generated `points`, the `arrows` along which that step moved them, and
    the discriminator's `logits` on a grid. `model` has the final networks.
    """
    trainer = point_gan.Trainer(gan.game(), method, [seed], device)
    axis = torch.linspace(-EXTENT, EXTENT, _PIXELS)
    grid = torch.stack(torch.meshgrid(axis, axis, indexing="xy"), dim=2).flatten(0, 1)

    def radius() -> float:
        return trainer.game.fake.norm(dim=2).median().item()

    def step() -> dict[str, Any]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InnerSolveWarning)
            trainer.step()
        return {
            "evaluations": trainer.evaluations,
            "inexact": any(warning.category is InnerSolveWarning for warning in caught),
            "shares": DATA.shares(trainer.game.fake[0].cpu()).tolist(),  # this saves a forward pass
            "radius": radius(),
        }

    def photograph() -> dict[str, Any]:
        before, after = (trainer.generate(z, _DRAWN)[0] for z in (trainer.previous, trainer.z))
        logits = trainer.judge(trainer.previous, grid).view(_PIXELS, _PIXELS)
        return {"step": trainer.steps, "points": before, "arrows": after - before, "logits": logits}

    def blew_up() -> bool:
        return not radius() < _BLOWN_UP

    def spent() -> float:
        return max(trainer.steps, trainer.evaluations * steps / evaluations)

    marks = np.linspace(1, steps, _SNAPSHOTS).round().astype(int).tolist()
    rows = point_gan.train(trainer, marks, photograph, clock=spent, step=step, stop=blew_up)
    tables = {"steps": columns(rows["steps"]), "snapshots": columns(rows["marks"])}
    return tables | {"blew_up": blew_up(), "model": trainer.models()[0]}
