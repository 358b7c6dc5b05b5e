"""A stage of the digit classifier with fixed weights, on the kernels of `_kernels`."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from common.models import _kernels


class SparseStage:
    """Convolution, max pooling and ReLU on float32 CPU images, differentiable in the images.

    `dtype` is that of the dense convolution, which only a stage with several inputs needs.
    """

    def __init__(self, weight: Tensor, bias: Tensor, dtype: torch.dtype) -> None:
        self.channels, self.inputs = weight.shape[:2]
        shifts = [F.pad(weight, (j, 1 - j, i, 1 - i)) for i in range(2) for j in range(2)]
        patches = torch.stack(shifts).movedim(2, -1).reshape(4 * self.channels, -1)
        padding = _kernels.patch_length(self.inputs) - patches.shape[1]
        self.patches = F.pad(patches, (0, padding)).flatten()
        if self.inputs == 1:
            self.weight, self.bias = patches.T.flatten(), bias.repeat(4)
        else:
            self.weight = weight.to(dtype, memory_format=torch.channels_last)
            self.bias = bias.to(dtype)

    def __call__(self, images: Tensor) -> Tensor:
        # The kernels check no index.
        count, inputs, height, width = images.shape
        if inputs != self.inputs or min(height, width) < 6:
            raise ValueError(f"cannot convolve images of shape {(count, inputs, height, width)}")
        return _Apply.apply(images, self)


class _Apply(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, images: Tensor, stage: SparseStage) -> Tensor:
        count, _, height, width = ctx.shape = images.shape
        pooled = images.new_empty(count, height // 2 - 2, width // 2 - 2, stage.channels)
        winners = torch.empty_like(pooled, dtype=torch.uint8)
        if stage.inputs == 1:
            arrays = _arrays(images.movedim(1, -1), stage.weight, stage.bias, pooled, winners)
            _kernels.convolve_and_pool(stage.channels)(*arrays)
        else:
            features = F.conv2d(images.to(stage.weight.dtype), stage.weight, stage.bias).float()
            _kernels.pool(stage.channels)(*_arrays(features.movedim(1, -1), pooled, winners))
        ctx.stage = stage
        ctx.save_for_backward(pooled, winners)
        return pooled.movedim(-1, 1)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        count, inputs, height, width = ctx.shape
        out = gradient.new_zeros(count, height, width * inputs)
        arrays = _arrays(gradient.movedim(1, -1), *ctx.saved_tensors, ctx.stage.patches, out)
        _kernels.spread(ctx.stage.channels, inputs)(*arrays)
        return out.view(count, height, width, inputs).movedim(-1, 1), None


def _arrays(*tensors: Tensor) -> list[Any]:
    return [tensor.detach().contiguous().numpy() for tensor in tensors]
