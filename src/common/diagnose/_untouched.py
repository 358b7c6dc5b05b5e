"""Undoing what a forward pass does beside computing: to buffers, and to random generators."""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from common.optim._misuse import instances


@contextmanager
def untouched(device: torch.device) -> Iterator[None]:
    """Put back the buffers of each module that is called, and every generator that is drawn on."""
    with ExitStack() as undo:  # last in, first out, so the oldest of two copies has the last word
        seen: set[int] = set()

        def keep_buffers(called: nn.Module, _: Any) -> None:
            for module in called.modules():
                if id(module) not in seen:
                    seen.add(id(module))
                    for name, buffer in module.named_buffers(recurse=False):
                        undo.callback(_put_back, module, name, buffer, buffer.clone())

        others = [] if device.type == "cpu" else [device]
        undo.enter_context(torch.random.fork_rng(others, device_type=device.type))
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        for generator in instances(np.random.BitGenerator):
            undo.callback(setattr, generator, "state", generator.state)
        with nn.modules.module.register_module_forward_pre_hook(keep_buffers), _Draws(undo):
            yield


def _put_back(module: nn.Module, name: str, buffer: Tensor, value: Tensor) -> None:
    setattr(module, name, buffer)
    buffer.data.copy_(value)  # through .data, so that a graph that has saved it stays valid


class _Draws(TorchFunctionMode):
    """A `torch.Generator` can be found only when it is used."""

    def __init__(self, undo: ExitStack) -> None:
        self._undo = undo

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if generator := (kwargs or {}).get("generator"):
            self._undo.callback(generator.set_state, generator.get_state())
        return function(*args, **(kwargs or {}))
