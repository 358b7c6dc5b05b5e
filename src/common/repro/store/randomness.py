"""The global random generators of Python, NumPy and torch, taken together."""

# ruff: noqa: NPY002

import random
from typing import Any

import numpy as np


def seed(value: int) -> None:
    import torch

    random.seed(value)
    np.random.seed(value)
    torch.manual_seed(value)


def get_state() -> dict[str, Any]:
    import torch

    state: dict[str, Any] = {"python": random.getstate(), "numpy": np.random.get_state()}
    state["torch"] = torch.get_rng_state()
    if torch.cuda.is_initialized():
        state["gpu"] = torch.cuda.get_rng_state()  # a run may resume on another one
    if torch.backends.mps.is_available():
        state["mps"] = torch.mps.get_rng_state()
    return state


def set_state(state: dict[str, Any]) -> None:
    import torch

    random.setstate(state["python"])
    np.random.set_state(state["numpy"])
    torch.set_rng_state(state["torch"])
    if "gpu" in state:
        torch.cuda.set_rng_state(state["gpu"])
    if "cuda" in state:  # as older checkpoints have it
        torch.cuda.set_rng_state_all(state["cuda"])
    if "mps" in state:
        torch.mps.set_rng_state(state["mps"])
