"""Refuse an allocation that would otherwise end with the process being killed."""

import math
from pathlib import Path

import psutil
import torch

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require_memory(size: int, device: torch.device, purpose: str) -> None:
    if size < 2**24:
        return
    available = _available_bytes(device)
    if size > available:
        raise MemoryError(
            f"{purpose} needs {size:,} bytes ({size / 1e9:,.1f} GB), "
            f"but only {available / 1e9:,.1f} GB are free on {device}"
        )


def _available_bytes(device: torch.device) -> float:
    if device.type == "meta":
        return math.inf
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    try:
        limit = float(_CONTAINER_LIMIT.read_text())
    except (OSError, ValueError):  # no container, or the word "max"
        limit = math.inf
    return min(psutil.virtual_memory().available, limit)
