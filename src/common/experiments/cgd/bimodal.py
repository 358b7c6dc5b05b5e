"""A GAN on two Gaussians, trained to a budget and scored at every step."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from common.datasets.points import GaussianMixture
from common.experiments import point_gan
from common.experiments._shared import columns
from common.methods import InnerSolveWarning, Method
from common.repro import experiment

__all__ = ["AUTHORS_GAN", "DATA", "EXTENT", "Gan", "train"]

DATA = GaussianMixture([(0, 1), (0.5**0.5, 0.5**0.5)], deviation=0.1)
EXTENT = 1.5  # a snapshot's logits cover the square of this half-width around the origin
_PIXELS = 32
_CHECKPOINTS = 41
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


@experiment(networks=["model"], outliers=0.005)  # of snapshots, where they are near 0
def train(
    gan: Gan,
    method: Method,
    steps: int,
    evaluations: int,
    seed: int,
    device: str = "cpu",
    filmed: bool = True,
) -> dict[str, Any]:
    """Train until `steps` or `evaluations` are spent, or the points pass 1e10: then it `blew_up`.

    `steps` has a row for each step: the `evaluations` so far, whether the inner solve was
    `inexact`, each mode's `shares` of the generated batch, and that batch's median `radius`.
    `refusal` says why the method cannot play, if it cannot. `model` has the final networks.

    A `filmed` run has `snapshots` of the moment before some of its steps, the last among them: the
    `step`, some generated `points`, the `arrows` along which that step moved them, in a length of
    their own, and the discriminator's `logits` on a grid, in hundredths of their `peak`.
    """
    trainer = point_gan.Trainer(gan.game(), method, [seed], device)
    axis = torch.linspace(-EXTENT, EXTENT, _PIXELS)
    grid = torch.stack(torch.meshgrid(axis, axis, indexing="xy"), dim=2).flatten(0, 1)
    due = set(_filmed_steps(steps) if filmed else ())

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
            "snapshot": photograph() if trainer.steps in due else None,
        }

    def photograph() -> dict[str, Any]:
        before, after = (trainer.generate(z, _DRAWN)[0] for z in (trainer.previous, trainer.z))
        logits = trainer.judge(trainer.previous, grid).view(_PIXELS, _PIXELS)
        peak, longest = logits.abs().max(), (after - before).abs().max()
        return {
            "step": trainer.steps,
            "points": before.half(),
            "arrows": (100 * (after - before) / longest).nan_to_num(0).round().char(),
            "logits": (100 * logits / peak).nan_to_num(0).round().char(),
            "peak": peak.item(),
        }

    def blew_up() -> bool:
        return not (radius() < _BLOWN_UP and trainer.z.sum().isfinite())

    def spent() -> float:
        return max(trainer.steps, trainer.evaluations * steps / evaluations)

    marks = np.linspace(1, steps, _CHECKPOINTS).round().astype(int).tolist()
    rows = point_gan.train(trainer, marks, dict, clock=spent, step=step, stop=blew_up)["steps"]
    shots = [row.pop("snapshot") for row in rows]
    table = columns(rows)
    for name, kind in (("evaluations", np.int32), ("shares", np.float32)):
        table[name] = table[name].astype(kind)
    table["radius"] = table["radius"].clip(max=10 * _BLOWN_UP).astype(np.float32)
    film = {"snapshots": columns([*filter(None, shots[:-1]), photograph()])} if filmed else {}
    ending = {"blew_up": blew_up(), "refusal": trainer.refusal, "model": trainer.models()[0]}
    return {"steps": table} | film | ending


def _filmed_steps(last: int) -> Iterator[int]:
    """Every other step while the players chase each other, then fewer: under 200 in any run."""
    step = 1
    while step <= last:
        yield step
        step += 2 + step**2 // 20_000
