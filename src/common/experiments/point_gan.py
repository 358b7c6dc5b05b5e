"""Train a GAN on points in the plane with any method, taking snapshots on the way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from common import _checks
from common.methods import Method
from common.models.mlp import mlp
from common.optim import GameOptimizer
from common.repro import resumable

_ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh}
_LOSSES = ("zero-sum", "non-saturating")
_SNAPSHOT_SEED = 2**31


class Distribution(Protocol):
    def sample(self, count: int, generator: torch.Generator) -> Tensor: ...


@dataclass(frozen=True)
class Network:
    """A dense network through `widths`, input first, with "relu" or "tanh" between its layers."""

    widths: Sequence[int]
    activation: str = "relu"
    orthogonal: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "widths", tuple(self.widths))
        if self.activation not in _ACTIVATIONS:
            raise ValueError(f"activation must be in {[*_ACTIVATIONS]}, not {self.activation!r}")

    def build(self) -> nn.Module:
        initialise = nn.init.orthogonal_ if self.orthogonal else None
        return mlp(self.widths, _ACTIVATIONS[self.activation], initialise=initialise)


@dataclass(frozen=True)
class PointGAN:
    """A game in which the discriminator maximises f = E log D(real) + E log(1 - D(fake)).

    The generator minimises f if `loss` is "zero-sum", and -E log D(fake) if "non-saturating".
    """

    data: Distribution
    generator: Network
    discriminator: Network
    loss: str
    batch_size: int

    def __post_init__(self) -> None:
        if self.loss not in _LOSSES:
            raise ValueError(f"loss must be in {[*_LOSSES]}, not {self.loss!r}")
        _checks.count("batch_size", self.batch_size)
        size = self.data.sample(1, torch.Generator()).shape[1]
        made, read = self.generator.widths, self.discriminator.widths
        if (made[-1], read[0], read[-1]) != (size, size, 1):
            raise ValueError(
                f"the generator's widths must end in {size} and the discriminator's run from "
                f"{size} to 1, got {made} and {read}"
            )


class Trainer:
    """The networks and their optimizer. A seed gives every method the same start and batches."""

    def __init__(self, gan: PointGAN, method: Method, seed: int, device: str = "cpu") -> None:
        self.gan, self.device = gan, device
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.generator, self.discriminator = gan.generator.build(), gan.discriminator.build()
            # All draws are made on the CPU, so they are the same on every device.
            self.random = torch.Generator().set_state(torch.get_rng_state())
        self.networks = nn.ModuleList([self.generator, self.discriminator]).to(device)
        self.optimizer = GameOptimizer(self.generator, self.discriminator, method)

    def latents(self, count: int, random: torch.Generator) -> Tensor:
        return torch.randn(count, self.gan.generator.widths[0], generator=random).to(self.device)

    def step(self) -> None:
        """One step on one fresh minibatch, however often the method looks at it."""
        real = self.gan.data.sample(self.gan.batch_size, self.random).to(self.device)
        latents = self.latents(self.gan.batch_size, self.random)
        self.optimizer.step(lambda: self._losses(real, latents))

    def _losses(self, real: Tensor, latents: Tensor) -> Tensor | tuple[Tensor, Tensor | None]:
        """The game on a minibatch, without the work that no mover needs."""
        movers, zero_sum = self.optimizer.movers, self.gan.loss == "zero-sum"
        with torch.set_grad_enabled(movers != "y"):
            fake = self.generator(latents)
        # The two batches stay apart, so that the generator's gradient passes through only one.
        on_fake = self.discriminator(fake)
        if movers == "x":
            return -softplus(on_fake).mean() if zero_sum else (softplus(-on_fake).mean(), None)
        mistakes = (softplus(-self.discriminator(real)) + softplus(on_fake)).mean()
        return -mistakes if zero_sum else (softplus(-on_fake).mean(), mistakes)


def train(
    gan: PointGAN,
    method: Method,
    seed: int,
    *,
    snapshots: Sequence[int],
    samples: int,
    grid: Tensor | None = None,
    device: str = "cpu",
) -> dict[str, Any]:
    """Train up to the last of `snapshots`, which are numbers of steps; 0 is the start.

    The result has a row for each snapshot, in increasing order, under:

    - "step", and the optimizer's "evaluations" and "inner_iterations" so far;
    - "samples": the generator's points, always from the same latent vectors;
    - "travel": the distance of all weights from their start;
    - with a `grid` of points, "logits", the discriminator's on the grid, and "moves", what the
      next step adds to each sample.

    "diverged" is None, or the step whose loss or update was not finite. Later rows are NaN.
    """
    if not len(snapshots):
        raise ValueError("snapshots must hold at least one number of steps")
    if min(snapshots) < 0:
        raise ValueError(f"snapshots must not be negative, got {min(snapshots)}")
    rows = {step: row for row, step in enumerate(sorted(set(snapshots)))}
    trainer, last = Trainer(gan, method, seed, device), max(rows)
    optimizer, networks = trainer.optimizer, trainer.networks
    latents = trainer.latents(
        _checks.count("samples", samples), torch.Generator().manual_seed(_SNAPSHOT_SEED)
    )
    start = nn.utils.parameters_to_vector(networks.parameters()).detach()

    @torch.no_grad()
    def snapshot() -> dict[str, Tensor]:
        found = {
            "samples": trainer.generator(latents),
            "travel": torch.dist(nn.utils.parameters_to_vector(networks.parameters()), start),
            "evaluations": torch.tensor(optimizer.evaluations, dtype=torch.float64),
            "inner_iterations": torch.tensor(optimizer.inner_iterations, dtype=torch.float64),
        }
        if grid is not None:
            found["logits"] = trainer.discriminator(grid.to(latents))[..., 0]
        return {name: value.cpu() for name, value in found.items()}

    history = {
        name: value.new_full((len(rows), *value.shape), math.nan)
        for name, value in snapshot().items()
    }
    if grid is not None:
        history["moves"] = history["samples"].clone()

    def save() -> dict[str, Any]:
        return {
            "networks": dict(networks.state_dict()),
            "optimizer": optimizer.state_dict(),
            "random": trainer.random.get_state(),
            "history": history,
        }

    def load(state: dict[str, Any]) -> None:
        networks.load_state_dict(state["networks"])
        optimizer.load_state_dict(state["optimizer"])
        trainer.random.set_state(state["random"])
        history.update(state["history"])

    label, diverged = f"{type(method).__name__}, seed {seed}", None
    for step in resumable(last + 1, save=save, load=load, label=label):
        if (row := rows.get(step)) is not None:
            for name, value in snapshot().items():
                history[name][row] = value
        if step == last and grid is None:
            continue
        try:
            trainer.step()
        except FloatingPointError:
            diverged = step + 1
            break
        if row is not None and grid is not None:
            history["moves"][row] = snapshot()["samples"] - history["samples"][row]
    return history | {"step": list(rows), "diverged": diverged}
