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


def fastest_precision(device: str) -> str:
    """bfloat16 where the device has instructions for it; emulated, it is slower than float32."""
    kind = torch.device(device).type
    if kind == "cuda":
        # With no GPU here, the GPUs are a cluster's, and taken to be recent.
        native = not torch.cuda.is_available() or torch.cuda.is_bf16_supported(False)
    else:
        native = kind == "cpu" and torch.cpu.get_capabilities().get("avx512_bf16", False)
    return "bfloat16" if native else "float32"


@contextmanager
def tuned_convolutions() -> Iterator[None]:
    """Let cuDNN time its algorithms once for each shape, and keep the fastest."""
    with _switched(torch.backends.cudnn, "benchmark", True):
        yield


@contextmanager
def true_float32() -> Iterator[None]:
    """Turn off TF32, with which a recent NVIDIA GPU rounds a convolution's inputs to 10 bits."""
    backends: Any = torch.backends
    with (
        _switched(backends.cudnn.conv, "fp32_precision", "ieee"),
        _switched(backends.cuda.matmul, "fp32_precision", "ieee"),
    ):
        yield


@contextmanager
def _switched(owner: object, switch: str, value: object) -> Iterator[None]:
    before = getattr(owner, switch)
    setattr(owner, switch, value)
    try:
        yield
    finally:
        setattr(owner, switch, before)
