"""The GANs of the two papers, as their authors' code builds them."""

from typing import Any

from common.datasets.points import Distribution, SwissRoll, grid, ring
from common.experiments.point_gan import Network, PointGAN

__all__ = ["he_gan", "ring_gan", "sized"]


def sized(p: Any) -> dict[str, PointGAN]:
    """The three GANs by data set, at the sizes in notebook 04's parameters."""
    networks = p.width, p.batch_size, p.activation, p.discriminator_layers, p.loss
    return {
        "25 Gaussians": he_gan(grid(), *networks),
        "Swiss roll": he_gan(SwissRoll(), *networks),
        "Ring": ring_gan(p.ring_width, p.ring_latent_size),
    }


def he_gan(
    data: Distribution,
    width: int = 128,
    batch_size: int = 512,
    activation: str = "tanh",
    layers: int = 2,
    loss: str = "leaking",
) -> PointGAN:
    """He et al.'s, by default at their size. `activation` and `layers` are the discriminator's."""
    generator = Network([8, width, width, width, 2])
    discriminator = Network([2, *[width] * layers, 1], activation)
    return PointGAN(data, generator, discriminator, loss, batch_size)


def ring_gan(width: int = 256, latent_size: int = 100, loss: str = "zero-sum") -> PointGAN:
    """Zhang and Yu's, by default at their size."""
    hidden = [width] * 3
    generator, discriminator = Network([latent_size, *hidden, 2]), Network([2, *hidden, 1])
    return PointGAN(ring(), generator, discriminator, loss, 100)
