"""Train a GAN on points in the plane with any method, taking snapshots on the way.

Networks this small spend most of a step in Python, so several seeds can train side by side as one
game, the sum of theirs, in batched matrix products.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from common import _checks
from common.datasets.points import Distribution
from common.experiments._shared import seeded
from common.methods import GDA, GDAAM, Extragradient, Method, Momentum, Optimistic
from common.models.mlp import mlp
from common.optim import AndersonMixer, GameOptimizer
from common.repro import resumable

_ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh}
_LOSSES = ("zero-sum", "non-saturating")
_SNAPSHOT_SEED = 2**31
_BATCHES_A_DRAW = 50
# These treat every weight on its own, so that a sum of games is played as each would be alone.
_SEPARABLE = (GDA, Momentum, Extragradient, Optimistic)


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

    def build(self) -> nn.Sequential:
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


class _SideBySide(nn.Module):
    """Dense networks of one shape as one module, from (networks, points, inputs) to outputs."""

    def __init__(self, networks: Sequence[nn.Sequential]) -> None:
        super().__init__()
        layers = list(zip(*(network[::2] for network in networks), strict=True))
        self.weights = nn.ParameterList(torch.stack([n.weight.T for n in same]) for same in layers)
        self.biases = nn.ParameterList(torch.stack([n.bias[None] for n in same]) for same in layers)
        activations = [*(activation.forward for activation in networks[0][1::2]), None]
        self.layers = list(zip(self.weights, self.biases, activations, strict=True))

    def forward(self, points: Tensor) -> Tensor:
        for weight, bias, activation in self.layers:
            points = torch.baddbmm(bias, points, weight)
            points = activation(points) if activation else points
        return points


class Trainer:
    """A pair of networks for each seed. A seed gives every method the same start and batches."""

    def __init__(
        self, gan: PointGAN, method: Method, seeds: Sequence[int], device: str = "cpu"
    ) -> None:
        self.gan, self.device = gan, device
        generators, discriminators, self._streams = [], [], []
        for seed in seeds:
            with seeded(seed):
                generators.append(gan.generator.build().to(device))
                discriminators.append(gan.discriminator.build().to(device))
                self._streams.append(int(torch.randint(2**31, ())))
        self.generator, self.discriminator = _SideBySide(generators), _SideBySide(discriminators)
        self.networks = nn.ModuleList([self.generator, self.discriminator])
        self._drawn: tuple[int, Tensor] | None = None

        self._mixers = []
        if len(seeds) > 1 and type(method) is GDAAM:  # each seed needs a table of its own
            mixing = {name: getattr(method, name) for name in ("restart", "ridge", "damping")}
            for own in zip(*(p.detach() for p in self.networks.parameters()), strict=True):
                self._mixers.append(AndersonMixer(own, method.table_size, **mixing))
            method = GDA(method.lr, method.alternating, adaptive=method.adaptive)
        if len(seeds) > 1 and type(method) not in _SEPARABLE:
            raise ValueError(f"{type(method).__name__} would couple the seeds; train one at a time")
        self.optimizer = GameOptimizer(self.generator, self.discriminator, method)

    def step(self, index: int) -> None:
        """One step on minibatch number `index`, however often the method looks at it."""
        draw, position = divmod(index, _BATCHES_A_DRAW)
        if self._drawn is None or self._drawn[0] != draw:
            batches = [self._draw(stream + draw) for stream in self._streams]
            self._drawn = draw, torch.stack(batches, dim=1).to(self.device)
        sizes = [self.gan.discriminator.widths[0], self.gan.generator.widths[0]]
        real, latents = self._drawn[1][position].split(sizes, dim=2)
        self.optimizer.step(lambda: self._losses(real, latents))
        for mixer in self._mixers:
            mixer.step()

    def _draw(self, seed: int) -> Tensor:
        """Batches of real points beside latent vectors; on the CPU, so alike on every device."""
        random, count = torch.Generator().manual_seed(seed), _BATCHES_A_DRAW * self.gan.batch_size
        real = self.gan.data.sample(count, random)
        latents = torch.randn(count, self.gan.generator.widths[0], generator=random)
        return torch.cat((real, latents), dim=1).unflatten(0, (_BATCHES_A_DRAW, -1))

    def _losses(self, real: Tensor, latents: Tensor) -> Tensor | tuple[Tensor, Tensor | None]:
        """The game on a minibatch, without the work that no mover needs."""
        movers, zero_sum = self.optimizer.movers, self.gan.loss == "zero-sum"

        def total(logits: Tensor) -> Tensor:
            return softplus(logits).sum() / self.gan.batch_size

        if movers == "y":
            with torch.no_grad():
                both = torch.cat((real, self.generator(latents)), dim=1)
            on_real, on_fake = self.discriminator(both).chunk(2, dim=1)
        else:
            on_fake = self.discriminator(self.generator(latents))
            if movers == "x":
                return -total(on_fake) if zero_sum else (total(-on_fake), None)
            # A pass of its own keeps the real points out of the generator's derivatives.
            on_real = self.discriminator(real)
        mistakes = total(-on_real) + total(on_fake)
        return -mistakes if zero_sum else (total(-on_fake), mistakes)

    def weights(self) -> Tensor:
        """A copy of all weights, with a row for each seed."""
        return torch.cat([p.detach().flatten(1) for p in self.networks.parameters()], dim=1)

    def state_dict(self) -> dict[str, Any]:
        return {
            "networks": dict(self.networks.state_dict()),
            "optimizer": self.optimizer.state_dict(),
            "mixers": [mixer.state_dict() for mixer in self._mixers],
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.networks.load_state_dict(state["networks"])
        self.optimizer.load_state_dict(state["optimizer"])
        for mixer, saved in zip(self._mixers, state["mixers"], strict=True):
            mixer.load_state_dict(saved)


def train_seeds(
    gan: PointGAN,
    method: Method,
    seeds: Sequence[int],
    *,
    snapshots: Sequence[int],
    samples: int,
    device: str = "cpu",
) -> list[dict[str, Any]]:
    """Train up to the last of `snapshots`, which are numbers of steps; 0 is the start.

    Each seed's result has a row for each snapshot, in increasing order, under:

    - "step";
    - "samples": the generator's points, always from the same latent vectors;
    - "travel": the distance of all weights from their start.

    "diverged" is None, or the step whose loss or update was not finite. Later rows are NaN.
    """
    if not len(seeds) or not len(snapshots):
        raise ValueError("seeds and snapshots must not be empty")
    due = sorted({_checks.count("snapshots", step, 0) for step in snapshots})
    trainer, rows = Trainer(gan, method, seeds, device), {step: i for i, step in enumerate(due)}
    shape = _checks.count("samples", samples), gan.generator.widths[0]
    latents = torch.randn(shape, generator=torch.Generator().manual_seed(_SNAPSHOT_SEED))
    start = trainer.weights()

    @torch.no_grad()
    def snapshot() -> dict[str, Tensor]:
        found = {
            "samples": trainer.generator(latents.to(start).expand(len(seeds), -1, -1)),
            "travel": (trainer.weights() - start).norm(dim=1),
        }
        return {name: value.cpu() for name, value in found.items()}

    history = {
        name: value.new_full((len(due), *value.shape), math.nan)
        for name, value in snapshot().items()
    }

    def load(state: dict[str, Any]) -> None:
        trainer.load_state_dict(state["trainer"])
        history.update(state["history"])

    diverged = None
    for step in resumable(
        due[-1] + 1,
        save=lambda: {"trainer": trainer.state_dict(), "history": history},
        load=load,
        label=f"{type(method).__name__}, seed {', '.join(map(str, seeds))}",
    ):
        if (row := rows.get(step)) is not None:
            for name, value in snapshot().items():
                history[name][row] = value
        if step == due[-1]:
            continue
        try:
            trainer.step(step)
        except FloatingPointError:
            diverged = step + 1
            break

    if diverged and len(seeds) > 1:  # one seed's failure must not end the others
        return [
            train_seeds(gan, method, [seed], snapshots=due, samples=samples, device=device)[0]
            for seed in seeds
        ]
    return [
        {name: values[:, column] for name, values in history.items()}
        | {"step": due, "diverged": diverged}
        for column in range(len(seeds))
    ]
