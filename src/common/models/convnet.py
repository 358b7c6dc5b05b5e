"""The digit classifier of the robust-training experiment."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

__all__ = ["CLASSES", "ConvNet"]

CLASSES = 10


class ConvNet(nn.Module):
    """Two 5 x 5 convolutions, each with ReLU and 2 x 2 pooling, then two dense layers.

    It maps (N, 1, 28, 28) images to (N, 10) logits. The default widths are those of Nouiehed et
    al., "Solving a Class of Non-Convex Min-Max Games Using Iterative First Order Methods".
    """

    def __init__(self, widths: Sequence[int] = (20, 50, 500)) -> None:
        super().__init__()
        first, second, hidden = widths
        self.conv1 = nn.Conv2d(1, first, 5)
        self.conv2 = nn.Conv2d(first, second, 5)
        self.dense1 = nn.Linear(second * 4 * 4, hidden)
        self.dense2 = nn.Linear(hidden, CLASSES)

    def forward(self, images: Tensor) -> Tensor:
        weight, bias, *rest = map(_channels_last, self.parameters())
        return _after_first_convolution(F.conv2d(images, weight, bias), *rest)

    def frozen(self, dtype: torch.dtype = torch.float32) -> Callable[[Tensor], Tensor]:
        """The network as a function of the images alone, tuned for gradients with respect to them.

        It computes in `dtype`, answers in the images' type, and is valid until the weights change.
        """
        weight, bias, *rest = (_channels_last(p.detach().to(dtype)) for p in self.parameters())
        adjoint = _blockwise_adjoint(weight)

        def network(images: Tensor) -> Tensor:
            features = _FirstConvolution.apply(images.to(dtype), weight, bias, adjoint)
            return _after_first_convolution(features, *rest).to(images.dtype)

        return network


def _after_first_convolution(features: Tensor, *parameters: Tensor) -> Tensor:
    weight, bias, *dense = parameters
    # ReLU commutes with max pooling, and after it has a quarter of the entries to visit.
    features = F.max_pool2d(features, 2).relu()
    features = F.max_pool2d(F.conv2d(features, weight, bias), 2).relu()
    return F.linear(F.linear(features.flatten(1), *dense[:2]).relu(), *dense[2:])


def _channels_last(parameter: Tensor) -> Tensor:
    return parameter.to(memory_format=torch.channels_last) if parameter.ndim == 4 else parameter


def _blockwise_adjoint(weight: Tensor) -> Tensor:
    """The transpose of a one-channel 5 x 5 convolution, as one 8 x 8 filter for each of 16 pixels.

    The usual backward pass writes a single channel, which leaves a CPU's vector lanes idle.
    Writing each 4 x 4 block of the image as 16 channels fills them.
    """
    flipped = weight.flip(2, 3).transpose(0, 1)
    shifted = [F.pad(flipped, (j, 3 - j, i, 3 - i)) for i in range(4) for j in range(4)]
    return _channels_last(torch.cat(shifted))


class _FirstConvolution(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, images: Tensor, weight: Tensor, bias: Tensor, adjoint: Tensor) -> Tensor:
        ctx.save_for_backward(adjoint)
        return F.conv2d(images, weight, bias)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        blocks = F.conv2d(gradient, ctx.saved_tensors[0], stride=4, padding=4)
        return F.pixel_shuffle(blocks, 4), None, None, None
