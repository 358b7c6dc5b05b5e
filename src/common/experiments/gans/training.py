"""Train an image GAN with any method, scoring it on the way."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from common.datasets import ImageData
from common.experiments._shared import seeded
from common.experiments.gans.losses import gradient_penalty, hinge_loss, wasserstein_loss
from common.methods import Method
from common.metrics.image_scores import BATCH_SIZE, Scorer, Statistics, scores
from common.models.devices import laid_out, layout
from common.models.resnet import ResNet
from common.optim import GameOptimizer
from common.repro import resumable

_OBJECTIVES = ("WGAN-GP", "SNGAN")
_KEPT_SAMPLES = 64


@dataclass(frozen=True)
class GAN:
    """A game: which networks learn which images, under the objective "WGAN-GP" or "SNGAN"."""

    objective: str
    networks: ResNet
    data: ImageData
    batch_size: int = 64
    penalty: float = 10.0  # the weight of the gradient penalty; SNGAN has none

    def __post_init__(self) -> None:
        if self.objective not in _OBJECTIVES:
            raise ValueError(f"objective must be one of {_OBJECTIVES}, not {self.objective!r}")
        if self.batch_size < 2:
            raise ValueError(f"batch norm needs a batch_size of 2 or more, not {self.batch_size}")


class Trainer:
    """The two networks and their optimizer. A seed gives every method the same start."""

    def __init__(self, gan: GAN, method: Method, seed: int, device: str) -> None:
        self.gan, self.device = gan, device
        self.images, _ = gan.data.load("train", gan.networks.size)
        with seeded(seed):
            some = self.images[torch.randint(len(self.images), (1000,))]
            self.generator = gan.networks.generator(float(_to_signed(some).mean()))
            self.discriminator = gan.networks.discriminator(spectral=gan.objective == "SNGAN")
            # All draws are made on the CPU, so they are the same on every device.
            self.random = torch.Generator().set_state(torch.get_rng_state())
        self.networks = torch.nn.ModuleList([self.generator, self.discriminator])
        self.networks.to(device, memory_format=layout(device))  # type: ignore[call-overload]
        self.optimizer = GameOptimizer(self.generator, self.discriminator, method)

    def step(self) -> None:
        self.optimizer.step(self._losses)

    def _losses(self) -> Tensor | tuple[Tensor | None, Tensor | None]:
        """Both players' losses on a fresh minibatch, without the work that no mover needs."""
        count, movers = self.gan.batch_size, self.optimizer.movers
        latents = torch.randn(count, self.gan.networks.latent_size, generator=self.random)
        with torch.set_grad_enabled(movers != "y"):
            fake = self.generator(latents.to(self.device))
        if movers == "x":
            return -self.discriminator(fake).mean(), None
        index = torch.randint(len(self.images), (count,), generator=self.random)
        real = _to_signed(laid_out(self.images[index].to(self.device)))
        on_real, on_fake = self.discriminator(torch.cat([real, fake])).chunk(2)
        if self.gan.objective == "SNGAN":
            return -on_fake.mean(), hinge_loss(on_real, on_fake)
        share = torch.rand(count, 1, 1, 1, generator=self.random).to(self.device)
        penalty = gradient_penalty(self.discriminator.slope(real.lerp(fake, share)))
        loss = wasserstein_loss(on_real, on_fake) + self.gan.penalty * penalty
        # The generator enters only as D(fake), so the game is zero-sum: one backward pass for both.
        return -loss if movers == "both" else (None, loss)

    def sample(self, count: int) -> Iterator[Tensor]:
        """Batches of uint8 images, always from the same latent vectors. Training is unaffected."""
        fixed = torch.Generator().manual_seed(2**31)
        latents = torch.randn(count, self.gan.networks.latent_size, generator=fixed)
        for batch in latents.split(BATCH_SIZE):
            with torch.no_grad():
                images = self.generator.eval()(batch.to(self.device))
            self.generator.train()
            yield ((images + 1) * 127.5).round().to(torch.uint8)

    def state_dict(self) -> dict[str, Any]:
        return {
            "networks": dict(self.networks.state_dict()),
            "optimizer": self.optimizer.state_dict(),
            "random": self.random.get_state(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.networks.load_state_dict(state["networks"])
        self.optimizer.load_state_dict(state["optimizer"])
        self.random.set_state(state["random"])


def train(
    gan: GAN,
    method: Method,
    seed: int,
    *,
    steps: int,
    decay: bool,
    checks: int,
    samples: int,
    scorer: Scorer,
    reference: Statistics,
    device: str,
) -> dict[str, Any]:
    """Score `samples` images at `checks` evenly spaced steps. `decay` takes the step size to 0.

    The result holds "step", "score" and "distance" for each check, and "images" from the last.
    If a loss stops being finite, "diverged" is that step and the later scores are NaN.
    """
    trainer, network = Trainer(gan, method, seed, device), scorer.network(device)
    due = sorted({math.ceil(steps * check / checks) for check in range(1, checks + 1)})
    rates = [group["lr"] for group in trainer.optimizer.param_groups]
    result: dict[str, Any] = {
        "step": due,
        "score": [math.nan] * len(due),
        "distance": [math.nan] * len(due),
        "images": next(trainer.sample(_KEPT_SAMPLES)).cpu(),
        "diverged": None,
    }

    def load(state: dict[str, Any]) -> None:
        trainer.load_state_dict(state["trainer"])
        result.update(state["result"])

    for step in resumable(
        steps,
        save=lambda: {"trainer": trainer.state_dict(), "result": result},
        load=load,
        label=f"{gan.objective}, {type(method).__name__}, seed {seed}",
    ):
        for group, rate in zip(trainer.optimizer.param_groups, rates, strict=True):
            group["lr"] = rate * (1 - step / steps) if decay else rate
        try:
            trainer.step()
        except FloatingPointError:
            return result | {"diverged": step + 1}
        if step + 1 in due:
            for name, value in scores(network, trainer.sample(samples), reference, device).items():
                result[name][due.index(step + 1)] = value
            result["images"] = next(trainer.sample(_KEPT_SAMPLES)).cpu()
    return result


def _to_signed(images: Tensor) -> Tensor:
    return images / 127.5 - 1
