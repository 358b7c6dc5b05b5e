"""Trained networks as files, which hold plain values and tensors and never code."""

import zipfile
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from common import _checks
from common.models.convnet import ConvNet
from common.models.mlp import ACTIVATIONS, mlp
from common.models.resnet import ResNet

FORMAT = 1
_BATCH_SIZE = 100


class _GAN(nn.Module):
    def __init__(self, generator: nn.Module, discriminator: nn.Module, latent_size: int) -> None:
        super().__init__()
        self.generator, self.discriminator = generator, discriminator
        self.latent_size = latent_size

    def forward(self, latents: Tensor) -> Tensor:
        return self.generator(latents)

    @torch.no_grad()
    def sample(self, count: int, seed: int | None = None) -> Tensor:
        """`count` samples. A seed gives the same latent vectors on every device."""
        random = None if seed is None else torch.Generator().manual_seed(int(seed))
        latents = torch.randn(_checks.count("count", count), self.latent_size, generator=random)
        like = next(self.parameters())
        return torch.cat([self(batch.to(like)) for batch in latents.split(_BATCH_SIZE)])


class ImageGAN(_GAN):
    """Makes images in [0, 1]. Its `generator` and `discriminator` work in [-1, 1]."""

    def __init__(self, spectral: bool, **resnet: Any) -> None:
        networks = ResNet(**resnet)
        super().__init__(
            networks.generator(), networks.discriminator(spectral), networks.latent_size
        )

    def forward(self, latents: Tensor) -> Tensor:
        return (self.generator(latents) + 1) / 2


class PointGAN(_GAN):
    """Makes points in the plane."""

    def __init__(self, generator: Mapping[str, Any], discriminator: Mapping[str, Any]) -> None:
        super().__init__(_dense(**generator), _dense(**discriminator), generator["widths"][0])


def _dense(widths: Sequence[int], activation: str, bias: bool) -> nn.Module:
    return mlp(widths, ACTIVATIONS[activation], bias=bias)


_KINDS = {"image GAN": ImageGAN, "point GAN": PointGAN, "digit classifier": ConvNet}


def pack(kind: str, weights: Mapping[str, Tensor], **architecture: Any) -> dict[str, Any]:
    """What a model's file holds. An experiment returns it, and `Notebook.keep_models` writes it."""
    weights = {name: tensor.to("cpu", copy=True) for name, tensor in weights.items()}
    return {"format": FORMAT, "kind": kind, "architecture": architecture, "weights": weights}


def unpack(packed: Mapping[str, Any]) -> Any:
    # Not on the meta device, where setting up spectral norm takes seconds.
    with torch.random.fork_rng(devices=[]):
        model = _KINDS[packed["kind"]](**packed["architecture"])
    model.load_state_dict(packed["weights"], assign=True)
    return model.eval()


def load_model(path: str | PathLike[str]) -> Any:
    """Load a network that a notebook kept under ``results/<profile>/models``.

    No code from the file is run. The model is a `torch.nn.Module` on the CPU, in evaluation mode.

    Args:
        path: The model's ``.pt`` file.

    Returns:
        From notebooks 04, 05 and 07 a GAN, whose ``sample(count, seed=None)`` gives points, or
        images in [0, 1]. From notebook 06 a classifier, which maps (N, 1, 28, 28) images in [0, 1]
        to logits.
    """
    with Path(path).expanduser().open("rb") as file:
        try:
            if damaged := zipfile.ZipFile(file).testzip():  # torch.load checks no sums
                raise ValueError(f"{damaged} has a wrong checksum")
            file.seek(0)
            packed = torch.load(file, map_location="cpu", weights_only=True)
            if packed["format"] == FORMAT:
                return unpack(packed)
        except Exception as error:  # damage can surface as nearly any error
            raise ValueError(
                f"{path} is damaged, or is not a model that Saddlebook kept"
            ) from error
    raise ValueError(
        f"{path} has format {packed['format']}, and this version of Saddlebook reads format "
        f"{FORMAT}: update it"
    )
