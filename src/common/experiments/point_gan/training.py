"""Steps on fresh minibatches, and the loop that takes notes on the way."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from common import _checks
from common.experiments._shared import REFUSALS, reason_of, seeded
from common.experiments.point_gan.game import GanOracle, PointGAN
from common.methods import GDA, Extragradient, Method, Momentum, Optimistic
from common.models._kept import pack
from common.repro import resumable
from common.repro.watching import watched

Row = dict[str, Any]

_BATCHES_A_DRAW = 20
_PROBE_SEED = 2**31
_GLIMPSED = 2000  # points
# These treat every weight on its own, so that a sum of games is played as each would be alone.
_SEPARABLE = (GDA, Momentum, Extragradient, Optimistic)
# Weights times points, summed over seeds, beyond which a step is arithmetic and not overhead.
_WORK_SIDE_BY_SIDE = 2**23


def seed_groups(gan: PointGAN, method: Method, seeds: int) -> list[list[int]]:
    """The seeds 0, 1, ... in the groups that train fastest."""
    work = (gan.generator.size + gan.discriminator.size) * gan.batch_size
    size = max(1, _WORK_SIDE_BY_SIDE // work) if type(method) in _SEPARABLE else 1
    return [list(range(first, min(first + size, seeds))) for first in range(0, seeds, size)]


class Trainer:
    """A pair of networks for each seed. A seed gives every method the same start and batches.

    `z` holds the weights, and `previous` those before the last step. A step that overflows, or
    that the method refuses, leaves NaN in `z`; `refusal` then has the method's reason.
    """

    def __init__(
        self, gan: PointGAN, method: Method, seeds: Sequence[int], device: str = "cpu"
    ) -> None:
        if not len(seeds):
            raise ValueError("seeds must not be empty")
        if len(seeds) > 1 and type(method) not in _SEPARABLE:
            raise ValueError(f"{type(method).__name__} would couple the seeds; train one at a time")
        self.gan, self.method, self.seeds = gan, method, list(seeds)
        generators, discriminators, self._streams = [], [], []
        for seed in seeds:
            with seeded(seed):
                generators.append(gan.generator.new_weights())
                discriminators.append(gan.discriminator.new_weights())
                self._streams.append(int(torch.randint(2**31, ())))
        precision = torch.float64 if gan.double_precision else torch.float32
        like = torch.empty(0, dtype=precision, device=gan.device_for(device))
        self.game = GanOracle(gan, len(seeds), like)
        weights = torch.cat((*generators, *discriminators))
        self.z = self.previous = weights.to(like)
        self.state: dict[str, Any] = {}
        self.steps, self.refusal = 0, ""
        self._drawn: tuple[int, list[Tensor]] = -1, []

    @property
    def evaluations(self) -> int:
        return self.game.evaluations

    def step(self) -> None:
        """One step on a new minibatch, however often the method looks at it."""
        draw, position = divmod(self.steps, _BATCHES_A_DRAW)
        if self._drawn[0] != draw:
            drawn = zip(*(self._draw(stream + draw) for stream in self._streams), strict=True)
            self._drawn = draw, [torch.stack(same, dim=1).to(self.z) for same in drawn]
        game = self.game
        game.real, game.latents, *own = (batches[position] for batches in self._drawn[1])
        game.own_latents = own[0] if own else game.latents[:, : self.gan.batch_size]
        try:
            if not self.steps:
                self.state = self.method.init(game, self.z)
            following = self.method.step(game, self.z, self.state)
        except (FloatingPointError, *REFUSALS) as error:
            self.refusal = reason_of(error, first_step=not self.steps)
            following = torch.full_like(self.z, torch.nan)
        self.previous, self.z = self.z, following
        self.steps += 1

    def _draw(self, seed: int) -> list[Tensor]:
        """Batches of real points and of latent vectors; on the CPU, so alike on every device."""
        gan, random = self.gan, torch.Generator().manual_seed(seed)
        real = gan.data.sample(_BATCHES_A_DRAW * gan.batch_size, random)
        counts = [gan.batch_size * (2 if gan.loss == "leaking" else 1)]
        if getattr(self.method._core(), "alternating", False):
            counts.append(gan.batch_size)
        shapes = [(_BATCHES_A_DRAW, count, gan.generator.widths[0]) for count in counts]
        latents = [torch.randn(shape, generator=random) for shape in shapes]
        return [real.unflatten(0, (_BATCHES_A_DRAW, -1)), *latents]

    def by_seed(self, z: Tensor) -> Tensor:
        """A copy of `z` with a row for each seed."""
        return torch.cat([part.view(len(self.seeds), -1) for part in self.game.split(z)], dim=1)

    def generate(self, z: Tensor, count: int) -> Tensor:
        """Each seed's points under the weights `z`, always from the same latent vectors."""
        G, random = self.gan.generator, torch.Generator().manual_seed(_PROBE_SEED)
        latents = torch.randn(_checks.count("samples", count), G.widths[0], generator=random).to(z)
        layers = self.game.layers(z)[0]
        return G.forward(layers, latents.expand(len(self.seeds), -1, -1))[-1].cpu()

    def judge(self, z: Tensor, points: Tensor) -> Tensor:
        """Each seed's logits of `points` under the weights `z`."""
        D, points = self.gan.discriminator, points.to(z).expand(len(self.seeds), -1, -1)
        return D.forward(self.game.layers(z)[1], points)[-1][..., 0].cpu()

    def models(self) -> list[dict[str, Any]]:
        """Each seed's networks as they are now, packed for `load_model`."""
        G, D = self.gan.generator, self.gan.discriminator
        shapes = {
            name: {"widths": list(each.widths), "activation": each.activation, "bias": each.bias}
            for name, each in (("generator", G), ("discriminator", D))
        }
        makers, judges = self.game.split(self.z)
        weights = (
            G.state_dict(maker, "generator.") | D.state_dict(judge, "discriminator.")
            for maker, judge in zip(makers.split(G.size), judges.split(D.size), strict=True)
        )
        return [pack("point GAN", each, **shapes) for each in weights]

    def glimpse(self) -> Row:
        """For `watched`: the first seed's mistakes, and its points in red over the data in cyan."""
        real = self.gan.data.sample(_GLIMPSED, torch.Generator().manual_seed(_PROBE_SEED))
        fake = self.generate(self.z, _GLIMPSED)[0]
        on_real, on_fake = (self.judge(self.z, points)[0] for points in (real, fake))
        edges = np.linspace(-1.25, 1.25, 129) * real.abs().max().item()
        red, cyan = (np.histogram2d(-p[:, 1], p[:, 0], edges)[0] > 0 for p in (fake, real))
        return {
            "step": self.steps,
            "loss/discriminator": (softplus(-on_real) + softplus(on_fake)).mean(),
            "samples": torch.tensor(np.array([[red, cyan, cyan]]), dtype=torch.float32),
        }

    def state_dict(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("z", "previous", "state", "steps", "refusal")}
        return own | {"evaluations": self.evaluations, "fake": self.game.fake}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        self.z, self.previous, self.state = saved["z"], saved["previous"], saved["state"]
        self.steps, self.game.evaluations = saved["steps"], saved["evaluations"]
        self.game.fake, self.refusal = saved["fake"], saved["refusal"]


def train(
    trainer: Trainer,
    marks: Sequence[int],
    at_mark: Callable[[], Row],
    *,
    clock: Callable[[], float] | None = None,
    step: Callable[[], Row] | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> dict[str, list[Row]]:
    """Train until the steps, or `clock`, pass the last mark. Return rows of "marks" and "steps".

    `step` takes the place of `trainer.step`, to take notes of every step. Once `stop` is true no
    more steps are taken, but every mark still gets its row.
    """
    if not len(marks) or list(marks) != sorted(_checks.count("marks", m, 0) for m in marks):
        raise ValueError(f"marks must be one or more counts in increasing order, got {marks}")
    rows: dict[str, list[Row]] = {"marks": [], "steps": []}

    def load(saved: dict[str, Any]) -> None:
        trainer.load_state_dict(saved["trainer"])
        rows.update(saved["rows"])

    def save() -> dict[str, Any]:
        return {"trainer": trainer.state_dict(), "rows": rows}

    label = f"{type(trainer.method).__name__}, seed {', '.join(map(str, trainer.seeds))}"
    loop = resumable(len(marks), save=save, load=load, label=label)
    for index in watched(loop, f"points {label}", trainer.glimpse):
        with _lean():
            while (clock() if clock else trainer.steps) < marks[index] and not stop():
                if step:
                    rows["steps"].append(step())
                else:
                    trainer.step()
            rows["marks"].append(at_mark())
    return rows


@contextmanager
def _lean() -> Iterator[None]:
    """Spare the loop two hidden costs. An overflow in it is a result, and needs no warning."""
    # Once it has freed a large block, glibc stops handing smaller ones back to the system.
    torch.empty(30 * 2**20, dtype=torch.uint8)
    # An idle unit's moments decay to subnormal numbers, with which a CPU is very slow.
    flushing = (torch.tensor(1e-30) * 1e-10).item() == 0
    torch.set_flush_denormal(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        torch.set_flush_denormal(flushing)
