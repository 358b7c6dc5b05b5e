"""An image GAN as a game, and a step on it with any method."""

from dataclasses import KW_ONLY, asdict, dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from common import _checks
from common.datasets import ImageData
from common.experiments._shared import seeded
from common.experiments.gans.losses import gradient_penalty, hinge_loss, wasserstein_loss
from common.methods import Method
from common.models._kept import pack
from common.models.agreement import check_gradients
from common.models.devices import fastest_precision, laid_out, layout, tuned_convolutions
from common.models.replay import KnownGradient, Replayed
from common.models.resnet import GAINS, ResNet
from common.optim import GameOptimizer

_OBJECTIVES = ("WGAN-GP", "SNGAN")
_PRECISIONS = ("float32", "bfloat16", "auto")

Losses = Tensor | tuple[Tensor | None, Tensor | None]


@dataclass(frozen=True)
class GAN:
    """A game: which networks learn which images, under the objective "WGAN-GP" or "SNGAN"."""

    objective: str
    networks: ResNet
    data: ImageData
    batch_size: int = 64
    penalty: float = 10.0  # the weight of the gradient penalty; SNGAN has none
    _: KW_ONLY
    # Of the layers; the weights and the method's state stay float32. "auto" is a device's fastest.
    precision: str = "float32"
    critic_steps: int = 1  # of the discriminator, for each step of the generator
    gains: tuple[float, float, float] = GAINS

    def __post_init__(self) -> None:
        if self.objective not in _OBJECTIVES:
            raise ValueError(f"objective must be one of {_OBJECTIVES}, not {self.objective!r}")
        if self.precision not in _PRECISIONS:
            raise ValueError(f"precision must be one of {_PRECISIONS}, not {self.precision!r}")
        if self.batch_size < 2:
            raise ValueError(f"batch norm needs a batch_size of 2 or more, not {self.batch_size}")
        _checks.count("critic_steps", self.critic_steps)
        if len(self.gains) != 3 or not all(gain > 0 for gain in self.gains):
            raise ValueError(f"gains must be three positive numbers, not {self.gains}")

    def players(self, brightness: float = 0.0) -> nn.ModuleList:
        """A new generator and discriminator."""
        generator = self.networks.generator(brightness, self.gains)
        discriminator = self.networks.discriminator(self.objective == "SNGAN", self.gains)
        return nn.ModuleList([generator, discriminator])

    def losses(
        self, players: Any, movers: str, latents: Tensor, images: Tensor, shares: Tensor
    ) -> Losses:
        """Both players' losses on a minibatch, without the work that no mover needs.

        The gradient penalty looks at points `shares` of the way from `images` to generated ones.
        """
        generator, discriminator = players
        with torch.set_grad_enabled(movers != "y"):
            fake = generator(latents).float()
        if movers == "x":
            return -discriminator(fake).float().mean(), None
        real = _to_signed(laid_out(images))
        on_real, on_fake = discriminator(torch.cat([real, fake])).float().chunk(2)
        if self.objective == "SNGAN":
            return -on_fake.mean(), hinge_loss(on_real, on_fake)
        slopes = discriminator.slope(real.lerp(fake, shares)).float()
        loss = wasserstein_loss(on_real, on_fake) + self.penalty * gradient_penalty(slopes)
        # The generator enters only as D(fake), so the game is zero-sum: one backward pass for both.
        return -loss if movers == "both" else (None, loss)

    def precision_on(self, device: str) -> str:
        return fastest_precision(device) if self.precision == "auto" else self.precision

    def check_on(self, device: str) -> None:
        """Stop if the device's gradients on a small batch are not the CPU's."""
        for movers in ("x", "y"):
            check_gradients(partial(self._trial, movers), device, self.precision_on(device))

    def _trial(self, movers: str, seed: int, device: str, precision: str) -> dict[str, Tensor]:
        count, shape = 4, (self.networks.channels, self.networks.size, self.networks.size)
        with seeded(seed):
            players = self.players()
            latents = torch.randn(count, self.networks.latent_size)
            images = torch.randint(256, (count, *shape), dtype=torch.uint8)
            minibatch = [each.to(device) for each in (latents, images, torch.rand(count, 1, 1, 1))]
        players.to(device, memory_format=layout(device))  # type: ignore[call-overload]
        found = _gradients(self, players, precision, movers, *minibatch)[f"{movers} gradient"]
        own = "xy".index(movers)
        weights = dict(players[own].named_parameters(("generator", "discriminator")[own]))
        return dict(zip(weights, found.split([w.numel() for w in weights.values()]), strict=True))


class Trainer:
    """The two networks and their optimizer. A seed gives every method the same start.

    The images and the random generator live on the device, so that a step uploads nothing. With
    `graphs`, each evaluation of the gradients on CUDA is `replayed`, but for a second-order method.
    """

    def __init__(
        self, gan: GAN, method: Method, seed: int, device: str, graphs: bool = True
    ) -> None:
        self.gan, self.device = gan, device
        self.precision = gan.precision_on(device)
        images, _ = gan.data.load("train", gan.networks.size)
        with seeded(seed):
            some = images[torch.randint(len(images), (1000,))]
            self.networks = gan.players(brightness=float(_to_signed(some).mean()))
            self.random = torch.Generator(device).manual_seed(int(torch.randint(2**62, ())))
        self.images = images.to(device)
        self.networks.to(device, memory_format=layout(device))  # type: ignore[call-overload]
        self.generator, self.discriminator = self.networks
        self.optimizer = GameOptimizer(self.generator, self.discriminator, method)
        self._weights = _weights(self.networks)
        self.replayed: Replayed | None = None
        if graphs and self.images.is_cuda:
            gradients = partial(_gradients, gan, self.networks, self.precision)
            self.replayed = Replayed(gradients, self.networks.buffers())

    @tuned_convolutions()
    def step(self) -> Losses:
        """The discriminator's extra steps, and then a step of both, whose losses it returns."""
        for _ in range(self.gan.critic_steps - 1):
            self.optimizer.step(self._losses_on_a_new_minibatch, movers="y")
        return self.optimizer.step(self._losses_on_a_new_minibatch)

    def _losses_on_a_new_minibatch(self) -> Losses:
        if self.optimizer.second_order:
            self.replayed = None
        movers, minibatch = self.optimizer.movers, self.draw()
        if not (self.replayed and self.replayed.active):
            with _autocast(self.images.device, self.precision):
                return self.gan.losses(self.networks, movers, *minibatch)
        found = self.replayed(movers, *minibatch)
        losses = {
            owner: KnownGradient.apply(found[f"{owner} loss"], found[f"{owner} gradient"], *weights)
            for owner, weights in self._weights.items()
            if f"{owner} loss" in found
        }
        return losses.get("both", (losses.get("x"), losses.get("y")))

    def draw(self) -> tuple[Tensor, Tensor, Tensor]:
        """Latent vectors, uint8 images, and numbers between 0 and 1."""
        count = self.gan.batch_size
        there: dict[str, Any] = {"generator": self.random, "device": self.device}
        return (
            torch.randn(count, self.gan.networks.latent_size, **there),
            self.images[torch.randint(len(self.images), (count,), **there)],
            torch.rand(count, 1, 1, 1, **there),
        )

    def model(self) -> dict[str, Any]:
        """The networks as they are now, packed for `load_model`."""
        players = nn.ModuleDict({"generator": self.generator, "discriminator": self.discriminator})
        spectral = self.gan.objective == "SNGAN"
        return pack(
            "image GAN", players.state_dict(), spectral=spectral, **asdict(self.gan.networks)
        )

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


def _weights(players: nn.ModuleList) -> dict[str, list[Tensor]]:
    x, y = (list[Tensor](network.parameters()) for network in players)
    return {"x": x, "y": y, "both": x + y}


def _gradients(
    gan: GAN, players: nn.ModuleList, precision: str, movers: str, *minibatch: Tensor
) -> dict[str, Tensor]:
    """Each mover's loss and flat gradient. A zero-sum game has one of each for "both"."""
    with _autocast(minibatch[0].device, precision):
        losses = gan.losses(players, movers, *minibatch)
    owned = [("both", losses)] if isinstance(losses, Tensor) else zip("xy", losses, strict=True)
    found = {}
    for owner, loss in owned:
        if loss is not None and movers in (owner, "both"):
            shared = (owner, movers) == ("x", "both")  # y's pass follows, through the same layers
            pieces = torch.autograd.grad(loss, _weights(players)[owner], retain_graph=shared)
            found[f"{owner} loss"] = loss.detach()
            found[f"{owner} gradient"] = torch.cat([piece.reshape(-1) for piece in pieces])
    return found


def _autocast(device: torch.device, precision: str) -> torch.autocast:
    cached = device.type != "cuda"  # a graph cannot keep autocast's copies of the weights
    return torch.autocast(device.type, torch.bfloat16, precision != "float32", cached)


def _to_signed(images: Tensor) -> Tensor:
    return images / 127.5 - 1
