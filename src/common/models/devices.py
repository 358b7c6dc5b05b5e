"""The memory layout and the precision that the image networks ask of a device."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

_WRONG_WITH_CHANNELS_LAST = {"mps"}  # torch has returned wrong gradients there


def layout(device: torch.device | str) -> torch.memory_format:
    """Channels last, which convolves faster, wherever it is safe."""
    unsafe = torch.device(device).type in _WRONG_WITH_CHANNELS_LAST
    return torch.contiguous_format if unsafe else torch.channels_last


def laid_out(tensor: Tensor) -> Tensor:
    """Images or filters in their device's layout; anything else as it is."""
    if tensor.ndim != 4:
        return tensor
    if layout(tensor.device) is torch.contiguous_format:
        return tensor.contiguous()
    return tensor.to(memory_format=torch.channels_last)  # also restrides a single channel


@contextmanager
def true_float32() -> Iterator[None]:
    """Turn off TF32, with which a recent NVIDIA GPU rounds a convolution's inputs to 10 bits."""
    cudnn: Any = torch.backends.cudnn
    if hasattr(cudnn, "conv"):  # from torch 2.9, where the two kinds of switch must not be mixed
        owners, switch, off = [cudnn.conv, torch.backends.cuda.matmul], "fp32_precision", "ieee"
    else:
        owners, switch, off = [cudnn, torch.backends.cuda.matmul], "allow_tf32", False  # type: ignore[assignment]
    before = [getattr(owner, switch) for owner in owners]
    try:
        for owner in owners:
            setattr(owner, switch, off)
        yield
    finally:
        for owner, value in zip(owners, before, strict=True):
            setattr(owner, switch, value)
