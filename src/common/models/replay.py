"""Evaluations replayed as CUDA graphs.

Our networks are small, so on a fast card the host takes longer to launch their kernels than the
card takes to run them. A graph launches them all at once.
"""

import gc
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from common.models.agreement import Named, differing

_WARM_UPS = 3  # in which cuDNN chooses its algorithms, and torch.compile compiles
_CHECKS = 2  # the second has other inputs than the capture had
_TOLERANCE = 0.05  # a backward pass adds in no fixed order, and may do so in bfloat16


class Replayed:
    """`function(kind, *tensors)` on CUDA tensors, with a graph for each kind and set of shapes.

    The function must not read from the device, upload to it or draw random numbers. Any other
    tensor that it uses must keep its address, and those that it changes must be in `state`.

    A graph's first replays are checked against ordinary calls. If they differ, or if the capture
    fails, there is a warning, `active` becomes false, and all further calls are ordinary.
    """

    def __init__(self, function: Callable[..., Named], state: Iterable[Tensor] = ()) -> None:
        self.active = True
        self._function, self._state = function, list(state)
        self._graphs: dict[Hashable, _Graph] = {}

    def __call__(self, kind: Hashable, *tensors: Tensor) -> Named:
        key = kind, *(tensor.shape for tensor in tensors)
        graph = self._graphs.get(key)
        if graph and graph.replays >= _CHECKS:
            return graph.replay(tensors)
        if not self.active:
            return self._function(kind, *tensors)
        try:
            with _restored(self._state):
                graph = self._graphs[key] = graph or _Graph(self._function, kind, tensors)
            with _restored(self._state):
                found = graph.replay(tensors)
        except RuntimeError as error:
            self._give_up(f"a capture failed: {error}")
        expected = self._function(kind, *tensors)
        finite = all(tensor.isfinite().all() for tensor in expected.values())
        if self.active and finite and (wrong := differing(found, expected, _TOLERANCE)):
            self._give_up(f"a replay differs from an ordinary evaluation in {wrong[0]!r}")
        return expected

    def _give_up(self, reason: str) -> None:
        self.active, self._graphs = False, {}
        warnings.warn(f"Going on without CUDA graphs, more slowly, since {reason}", stacklevel=3)


class _Graph:
    def __init__(self, function: Callable[..., Named], kind: Hashable, tensors: Sequence[Tensor]):
        self.replays, self._inputs = 0, [tensor.detach().clone() for tensor in tensors]
        self._graph, self._outputs = capture(
            lambda: function(kind, *self._inputs), tensors[0].device
        )

    def replay(self, tensors: Sequence[Tensor]) -> Named:
        for kept, new in zip(self._inputs, tensors, strict=True):
            kept.copy_(new.detach())
        self._graph.replay()
        self.replays += 1
        return {name: tensor.clone() for name, tensor in self._outputs.items()}


def capture(function: Callable[[], Any], device: torch.device | str) -> tuple[Any, Any]:
    """The function's kernels as a graph, and its result, which each replay writes anew."""
    gc.collect()  # an earlier run's graph must not be freed in the middle of this capture
    with torch.cuda.device(device):
        main, side, graph = torch.cuda.current_stream(), torch.cuda.Stream(), torch.cuda.CUDAGraph()
        side.wait_stream(main)
        try:
            with torch.cuda.stream(side):  # a failed capture does not switch back by itself
                for _ in range(_WARM_UPS):
                    function()
                with torch.cuda.graph(graph, stream=side):
                    return graph, function()
        finally:
            main.wait_stream(side)


@contextmanager
def _restored(tensors: Sequence[Tensor]) -> Iterator[None]:
    before = [tensor.clone() for tensor in tensors]
    try:
        yield
    finally:
        for tensor, value in zip(tensors, before, strict=True):
            tensor.copy_(value)


class KnownGradient(torch.autograd.Function):
    """`apply(loss, gradient, *weights)` is the loss, with that flat gradient by the weights."""

    @staticmethod
    def forward(ctx: Any, loss: Tensor, gradient: Tensor, *weights: Tensor) -> Tensor:
        ctx.gradient, ctx.shapes = gradient, [weight.shape for weight in weights]
        return loss.clone()

    @staticmethod
    def backward(ctx: Any, scale: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise RuntimeError("a replayed gradient has no derivative")
        pieces = (scale * ctx.gradient).split([shape.numel() for shape in ctx.shapes])
        return None, None, *map(Tensor.view, pieces, ctx.shapes)
