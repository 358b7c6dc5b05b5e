"""Undoing what a closure does beside computing: to tensors, modules and random generators."""

import gc
import operator
import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import chain, compress
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode

_UNDECLARED = ("running_mean", "running_var", "generator")  # arguments that change all the same


class Watcher(TorchDispatchMode):
    """Sees every operation on tensors in its block, the backward pass included."""

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # that would import the compiler, which takes seconds


def tensors_in(value: Any) -> list[Tensor]:
    values = value if isinstance(value, tuple | list) else (value,)
    return [each for each in values if isinstance(each, Tensor)]


class Surroundings:
    """The global random generators as they are now, and with `search` all others and all modules.

    A closure does not say which it uses, and need not call a module in order to change it.
    """

    def __init__(self, device: torch.device, search: bool) -> None:
        self._device = device
        self._undo: list[Callable[[], Any]] = [
            partial(random.setstate, random.getstate()),
            partial(np.random.set_state, np.random.get_state()),  # noqa: NPY002
        ]
        for each in _instances(nn.Module, np.random.BitGenerator, random.Random) if search else ():
            if isinstance(each, nn.Module):
                self._keep(each)
            elif isinstance(each, np.random.BitGenerator):
                self._undo.append(partial(setattr, each, "state", each.state))
            elif type(each) is random.Random:
                self._undo.append(partial(each.setstate, each.getstate()))

    def _keep(self, module: nn.Module) -> None:
        attributes = vars(module)
        for held in (attributes, *attributes.values()):
            if isinstance(held, dict | list | set):
                self._undo.append(partial(_refill, held, _contents(held)))
        for weight in attributes.get("_parameters", {}).values():
            if type(weight) is nn.Parameter:
                self._undo.append(
                    partial(_rebind, weight, weight.data, weight.grad, weight.requires_grad)
                )

    @contextmanager
    def untouched(self) -> Iterator[Watcher]:
        """Put them back afterwards, and with them each tensor that is written under the watcher."""
        others = [] if self._device.type == "cpu" else [self._device]
        with ExitStack() as undo:  # last in, first out, so the oldest copy has the last word
            undo.enter_context(torch.random.fork_rng(others, device_type=self._device.type))
            undo.callback(self._put_back)
            yield _Writes(undo)

    def _put_back(self) -> None:
        for undo in self._undo:
            undo()


def _instances(*kinds: type) -> list[Any]:
    everything = gc.get_objects()
    types = list(map(type, everything))
    wanted = {each for each in set(types) if issubclass(each, kinds)}
    return list(compress(everything, map(wanted.__contains__, types)))


def _contents(held: Any) -> list[Any]:
    return list(chain.from_iterable(held.items()) if isinstance(held, dict) else held)


def _refill(held: Any, contents: list[Any]) -> None:
    if not (held or contents):
        return
    now = _contents(held)
    if len(now) == len(contents) and all(map(operator.is_, now, contents)):
        return
    held.clear()
    if isinstance(held, dict):
        held.update(dict(zip(contents[::2], contents[1::2], strict=True)))
    else:
        (held.extend if isinstance(held, list) else held.update)(contents)


def _rebind(weight: nn.Parameter, data: Tensor, grad: Tensor | None, trainable: bool) -> None:
    if _address(weight) != _address(data):
        weight.data = data
    if weight.grad is not grad:
        weight.grad = grad
    if weight.requires_grad != trainable:
        weight.requires_grad_(trainable)


def _address(value: Any) -> int | None:
    if isinstance(value, Tensor) and value.layout is torch.strided:
        return value.untyped_storage()._cdata
    return None


class _Writes(Watcher):
    """Copies a tensor before it is written, unless it was made in this block."""

    def __init__(self, undo: ExitStack) -> None:
        super().__init__()
        self._undo = undo
        self._made: set[int | None] = {None}

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, (changed, makes) = kwargs or {}, _effects(func)
        for index, name in changed:
            value = args[index] if index < len(args) else kwargs.get(name)
            if isinstance(value, torch.Generator):
                self._undo.callback(value.set_state, value.get_state())
            for tensor in tensors_in(value):
                if _address(tensor) not in self._made:
                    self._keep(tensor)
        result = func(*args, **kwargs)
        if makes:
            self._made.update(map(_address, tensors_in(result)))
        return result

    def _keep(self, tensor: Tensor) -> None:
        # Restore the version counter too, so that a pending backward() of the user's works.
        self._undo.enter_context(torch.autograd.grad_mode._unsafe_preserve_version_counter(tensor))
        self._undo.callback(_write, tensor, tensor.detach().clone())


@cache
def _effects(func: Any) -> tuple[list[tuple[int, str]], bool]:
    """The arguments that an operation may change, and whether its results are new tensors."""
    arguments = list(enumerate(func._schema.arguments))
    changed = [(index, a.name) for index, a in arguments if a.is_write or a.name in _UNDECLARED]
    return changed, not any(argument.alias_info for _, argument in arguments)


def _write(tensor: Tensor, value: Tensor) -> None:
    if tensor.shape == value.shape:
        tensor.data.copy_(value)
    else:  # it has been resized, as the observers of quantisation are
        tensor.data = value
