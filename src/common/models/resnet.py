"""The residual GAN of Gulrajani et al., "Improved Training of Wasserstein GANs"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.utils.parametrizations import spectral_norm

from common.models.devices import laid_out

# The widths of Tables 3 and 4 of He et al.: the generator's, the discriminator's, and how many of
# the discriminator's blocks halve the image.
_TABLES = {
    "cifar10": ((256, 256, 256, 256), (128, 128, 128, 128), 2),
    "celeba": ((512, 256, 128, 64), (128, 128, 256, 512), 4),
}
#: Glorot's gain for the generator's first and last layers, and for the discriminator's last.
GAINS = (0.2, 0.4, 0.2)


@dataclass(frozen=True)
class ResNet:
    """The paper's "cifar10" or "celeba" networks, for square images of `size` pixels.

    `widths` multiplies the generator's channels and latent size, and the discriminator's channels.
    """

    table: str
    size: int
    channels: int = 3
    widths: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        if self.table not in _TABLES:
            raise ValueError(f"table must be one of {', '.join(_TABLES)}, not {self.table!r}")
        multiple = max(8, 2 ** _TABLES[self.table][2])
        if self.size < multiple or self.size % multiple:
            raise ValueError(
                f"The {self.table} networks need a size that is a multiple of {multiple}, "
                f"not {self.size}"
            )
        if len(self.widths) != 2 or not all(width > 0 for width in self.widths):
            raise ValueError(f"widths must be two positive numbers, not {self.widths}")

    @property
    def latent_size(self) -> int:
        return _scaled((128,), self.widths[0])[0]

    def generator(self, brightness: float = 0.0, gains: Sequence[float] = GAINS) -> nn.Sequential:
        """Maps latent vectors to images in [-1, 1], at first around the value `brightness`."""
        widths, side = _scaled(_TABLES[self.table][0], self.widths[0]), self.size // 8
        output = _initialised(nn.Conv2d(widths[-1], self.channels, 3, padding=1), gains[1])
        nn.init.constant_(output.bias, math.atanh(0.99 * brightness))
        return nn.Sequential(
            _initialised(nn.Linear(self.latent_size, widths[0] * side * side), gains[0]),
            _ToImage(side),
            *(_UpBlock(before, after) for before, after in pairwise(widths)),
            nn.BatchNorm2d(widths[-1]),
            nn.ReLU(inplace=True),
            output,
            nn.Tanh(),
        )

    def discriminator(
        self, spectral: bool = False, gains: Sequence[float] = GAINS
    ) -> "Discriminator":
        """Maps each image to a number. It has no batch norm, which would couple the images."""
        _, table_widths, halvings = _TABLES[self.table]
        widths = [self.channels, *_scaled(table_widths, self.widths[1])]
        network = Discriminator(
            *(
                _DownBlock(before, after, halve=index < halvings, first=index == 0)
                for index, (before, after) in enumerate(pairwise(widths))
            ),
            nn.ReLU(),
            _SumPool(),
            _initialised(nn.Linear(widths[-1], 1), gains[2]),
        )
        if spectral:
            for layer in list(network.modules()):
                if isinstance(layer, nn.Conv2d | nn.Linear):
                    spectral_norm(layer)
        return network


class Discriminator(nn.Sequential):
    def slope(self, images: Tensor) -> Tensor:
        """The gradient of each image's rating, as a differentiable function of the weights.

        The network is piecewise linear, so this is its transpose with every ReLU held open or
        shut. Autograd's double backward gives the same, but also sends zeros through every layer.
        """
        layers: list[Any] = list(self)
        *blocks, _, _, head = layers
        gates = []
        with torch.no_grad():
            for block in blocks:
                images, opened = block.trace(images)
                gates.append(opened)
        gradient = images.relu().sign() * head.weight[..., None, None]
        for block in reversed(blocks):
            gradient = block.adjoint(gradient, *gates.pop())
        return gradient


def describe(network: nn.Sequential, shape: tuple[int, ...]) -> list[tuple[str, str, int]]:
    """List each layer's name, output shape and parameter count, given the shape of one input."""
    rows = [("Input", " × ".join(map(str, shape)), 0)]
    value = next(network.parameters()).new_zeros(2, *shape)
    for layer in network:
        value = layer(value)
        name = getattr(layer, "title", type(layer).__name__)
        count = sum(parameter.numel() for parameter in layer.parameters())
        rows.append((name, " × ".join(map(str, value.shape[1:])), count))
    return rows


def _scaled(widths: tuple[int, ...], factor: float) -> list[int]:
    return [max(1, round(factor * width)) for width in widths]


def _initialised(layer: Any, gain: float) -> Any:
    nn.init.xavier_uniform_(layer.weight, gain)
    nn.init.zeros_(layer.bias)
    return layer


class _Conv(nn.Conv2d):
    """A 3 × 3 convolution for a residual branch, or a 1 × 1 for a shortcut."""

    def __init__(self, before: int, after: int, kernel: int = 3) -> None:
        super().__init__(before, after, kernel, padding=kernel // 2)
        _initialised(self, gain=math.sqrt(2) if kernel == 3 else 1)

    def adjoint(self, gradient: Tensor) -> Tensor:
        return F.conv2d(gradient, _reversed(self.weight), padding=self.padding)

    def smeared(self) -> Tensor:
        """The mean of the kernel's four shifts by one pixel, which is 4 × 4."""
        # With padding of its own, CUDA's pooling shifts the gradient: pytorch/pytorch#188344.
        return F.avg_pool2d(F.pad(self.weight, (1, 1, 1, 1)), 2, stride=1)


class _HalvingConv(_Conv):
    """The convolution and then the mean of each 2 × 2 pixels, in 4/9 of the multiplications."""

    def forward(self, images: Tensor) -> Tensor:
        return F.conv2d(images, self.smeared(), self.bias, stride=2, padding=1)

    def adjoint(self, gradient: Tensor) -> Tensor:
        return F.conv_transpose2d(gradient, self.smeared(), stride=2, padding=1)


class _DoublingConv(_Conv):
    """Each pixel repeated 2 × 2 times and then the convolution, in 4/9 of the multiplications."""

    def forward(self, images: Tensor) -> Tensor:
        kernel = _reversed(4 * self.smeared())
        return F.conv_transpose2d(images, kernel, self.bias, stride=2, padding=1)


def _reversed(kernel: Tensor) -> Tensor:
    return laid_out(kernel.flip(2, 3).transpose(0, 1))


def _gated(gradient: Tensor, output: Tensor) -> Tensor:
    """Carry a gradient back through the ReLU that gave `output`, in one pass over memory."""
    return torch.ops.aten.threshold_backward(gradient, output, 0)


class _ToImage(nn.Module):
    title = "Reshape"

    def __init__(self, side: int) -> None:
        super().__init__()
        self.side = side

    def forward(self, vectors: Tensor) -> Tensor:
        return laid_out(vectors.unflatten(1, (self.side, self.side, -1)).movedim(-1, 1))


class _SumPool(nn.Module):
    title = "Sum over pixels"

    def forward(self, images: Tensor) -> Tensor:
        return images.sum((2, 3))


class _UpBlock(nn.Module):
    title = "ResBlock, up"

    def __init__(self, before: int, after: int) -> None:
        super().__init__()
        self.residual = nn.Sequential(
            nn.BatchNorm2d(before),
            nn.ReLU(inplace=True),
            nn.Identity(),  # keeps the layers' numbers, by which checkpoints name their weights
            _DoublingConv(before, after),
            nn.BatchNorm2d(after),
            nn.ReLU(inplace=True),
            _Conv(after, after),
        )
        self.shortcut = nn.Sequential(_Conv(before, after, 1), nn.Upsample(scale_factor=2))

    def forward(self, images: Tensor) -> Tensor:
        return self.residual(images).add_(self.shortcut(images))


class _DownBlock(nn.Module):
    def __init__(self, before: int, after: int, halve: bool, first: bool) -> None:
        super().__init__()
        self.title = "ResBlock, down" if halve else "ResBlock"
        self.first = first  # its input is an image, which no ReLU should clip
        self.residual = nn.Sequential(
            nn.Identity() if first else nn.ReLU(),
            _Conv(before, after),
            nn.ReLU(inplace=True),
            (_HalvingConv if halve else _Conv)(after, after),
        )
        self.shortcut = nn.Sequential(*[nn.AvgPool2d(2), _Conv(before, after, 1)] if halve else [])

    def forward(self, images: Tensor) -> Tensor:
        return self.trace(images)[0]

    def trace(self, images: Tensor) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """The output, and the inputs of the two convolutions."""
        gate, inner, _, outer = self.residual
        entry = gate(images)
        hidden = inner(entry).relu_()
        return outer(hidden).add_(self.shortcut(images)), (entry, hidden)

    def adjoint(self, gradient: Tensor, entry: Tensor, hidden: Tensor) -> Tensor:
        """Carry a gradient from the output to the input, through the ReLUs that `trace` opened."""
        layers: list[Any] = [*self.residual[1::2], *self.shortcut[1:]]
        inner, outer, *shortcut = layers
        through = inner.adjoint(_gated(outer.adjoint(gradient), hidden))
        if shortcut:
            gradient = F.interpolate(shortcut[0].adjoint(gradient) / 4, scale_factor=2.0)
        return gradient + (through if self.first else _gated(through, entry))
