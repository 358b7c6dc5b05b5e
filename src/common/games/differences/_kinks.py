"""Keeping a piecewise smooth function on one piece, so that a finite difference crosses no kink.

Among the millions of ReLUs of a minibatch some always switch, and each is a jump in the gradient.
"""

from collections import Counter
from typing import Any, Self

import torch
from torch import Tensor

from common.games.differences._untouched import Watcher, tensors_in

# The types of masks and indices. Not uint8, in which an LSTM keeps its activations.
_CHOICES = (torch.bool, torch.int64)
# Piecewise constant, as is whatever turns floats into those types.
_STEPS = {"sign", "sgn", "floor", "ceil", "round", "trunc", "heaviside", "bernoulli"}
# Derivatives that use the layer's input only to choose a piece,
_GATED = {
    f"{name}_backward"
    for name in ("threshold", "leaky_relu", "rrelu_with_noise", "hardtanh", "hardsigmoid")
} | {"hardshrink_backward", "softshrink_backward"}
# and those that also compute with it. Their kinks are at 0 or ±3.
_BENT = {"_prelu_kernel_backward", "elu_backward", "hardswish_backward"}
# Layers that go straight on past their kink at 0. In a deep network, the few units that cross it
# would otherwise cost a difference several percent.
_RECTIFIERS = {"relu", "leaky_relu", "_prelu_kernel", "elu"}


class Kinks(Watcher):
    """Its first block notes which piece each operation takes, and later blocks take the same."""

    def __init__(self) -> None:
        super().__init__()
        self.epsilon = 0.0  # of the coarsest float type that has been computed in
        self._first: dict[tuple[str, int], Tensor] = {}
        self._calls: Counter[str] = Counter()
        self._blocks = 0

    def __enter__(self) -> Self:
        self._calls.clear()
        self._blocks += 1
        return super().__enter__()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__.removesuffix("_")
        if name in _GATED or name in _BENT:
            index = 5 if name == "elu_backward" else 1
            new, old = args[index], self._as_at_first(name, args[index])
            if name in _BENT:
                crossed = ((new > 0) != (old > 0)) | ((new.abs() < 3) != (old.abs() < 3))
                old = old.where(crossed, new)
            args = (*args[:index], old, *args[index + 1 :])
        elif name in _RECTIFIERS:
            straight = self._past_the_kink(name, *args)
            return func(*args, **(kwargs or {})).copy_(straight)
        result = func(*args, **(kwargs or {}))
        if func.is_view or not any(each.is_floating_point() for each in tensors_in(args)):
            return result
        for output in tensors_in(result):
            if output.dtype in _CHOICES or (name in _STEPS and output.is_floating_point()):
                output.copy_(self._as_at_first(name, output))
            elif output.is_floating_point():
                self.epsilon = max(self.epsilon, torch.finfo(output.dtype).eps)
        if name == "max_pool2d_with_indices":
            values, indices = result
            values.copy_(args[0].flatten(-2).gather(-1, indices.flatten(-2)).view(values.shape))
        return result

    def _past_the_kink(self, name: str, new: Tensor, *settings: Any) -> Tensor:
        """A unit that has crossed is mirrored about its first input, which is on the right side."""
        layer, old = getattr(torch.ops.aten, name), self._as_at_first(name, new)
        mirrored = 2 * layer(old, *settings) - layer(2 * old - new, *settings)
        return mirrored.where((new > 0) != (old > 0), layer(new, *settings))

    def _as_at_first(self, name: str, value: Tensor) -> Tensor:
        self._calls[name] += 1
        key = name, self._calls[name]
        if self._blocks == 1:
            self._first[key] = value.clone()
        first = self._first.get(key, value)
        return first if (first.shape, first.dtype) == (value.shape, value.dtype) else value
