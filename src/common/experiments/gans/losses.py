"""The discriminator's losses. Under both, the generator minimises -D(fake)."""

import torch
from torch import Tensor

#: The least loss of a discriminator that cannot tell real images from generated ones.
CHANCE = {"WGAN-GP": 0.0, "SNGAN": 2.0}


def gradient_penalty(slopes: Tensor) -> Tensor:
    """The mean of (|∇D(image)| - 1)², with the norm taken over each whole image."""
    # vector_norm has the subgradient 0 at 0, where the root of a sum of squares gives NaN.
    return (torch.linalg.vector_norm(slopes, dim=(1, 2, 3)) - 1).square().mean()


def wasserstein_loss(on_real: Tensor, on_fake: Tensor) -> Tensor:
    return on_fake.mean() - on_real.mean()


def hinge_loss(on_real: Tensor, on_fake: Tensor) -> Tensor:
    return (1 - on_real).relu().mean() + (1 + on_fake).relu().mean()
