"""Under `Averaged` the parameters hold the mean, so the buffers that depend on them must follow."""

import gc
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.utils.parametrizations import _SpectralNorm
from torch.nn.utils.parametrize import ParametrizationList
from torch.nn.utils.spectral_norm import SpectralNorm

from common.methods._method import State

_KEY = "optimizer.singular_vectors"
_STATISTICS = (
    "with Averaged the parameters hold the mean, but batch norm's statistics are those of the last "
    "iterates: call torch.optim.swa_utils.update_bn(batches, model) before you use eval mode"
)


class MeanBuffers:
    """Two sets of spectral norm's vectors: the iterate's during a step, and the mean's between.

    Each set gets one power iteration a step. Batch norm's statistics would need data.
    """

    def __init__(self, leaves: Sequence[Tensor]) -> None:
        # A player may be given as bare parameters, so the layers that hold them are looked for.
        order = {id(leaf): index for index, leaf in enumerate(leaves)}

        def places(module: nn.Module) -> list[int]:
            return [order[id(each)] for each in module.parameters() if id(each) in order]

        in_modules = any(isinstance(leaf, nn.Parameter) for leaf in leaves)
        modules = (
            [m for m in gc.get_objects() if issubclass(type(m), nn.Module)] if in_modules else []
        )
        built = [module for module in modules if "_modules" in vars(module)]
        self._layers = sorted((m for m in built if _vectors(m) and places(m)), key=places)
        if any(_has_statistics(module) and places(module) for module in built):
            warnings.warn(_STATISTICS, stacklevel=2)

    @contextmanager
    def of_the_iterate(self, memory: State) -> Iterator[None]:
        vectors = [vector for layer in self._layers for vector in _vectors(layer)]
        if not vectors:
            yield
            return
        of_the_mean = torch.cat(vectors)
        if memory.get("averaged.count") and len(memory.get(_KEY, ())) == len(of_the_mean):
            _write(vectors, memory[_KEY])
        try:
            yield
            memory[_KEY] = torch.cat(vectors)
        finally:
            _write(vectors, of_the_mean)
        for layer in self._layers:  # in training mode, computing the weight refits the vectors
            for hook in _hooks(layer):
                hook.compute_weight(layer, do_power_iteration=layer.training)
            if isinstance(layer, ParametrizationList):
                layer()


def _has_statistics(module: nn.Module) -> bool:
    layers = (module, *module.children())  # the layer itself may have no parameters
    return any(isinstance(m, _BatchNorm) and m.track_running_stats and m.training for m in layers)


def _hooks(module: nn.Module) -> list[SpectralNorm]:
    """Of `torch.nn.utils.spectral_norm`, which came before the parametrization."""
    return [hook for hook in module._forward_pre_hooks.values() if isinstance(hook, SpectralNorm)]


def _vectors(module: nn.Module) -> list[Tensor]:
    if isinstance(module, ParametrizationList):
        return [v for step in module if isinstance(step, _SpectralNorm) for v in step.buffers()]
    return [getattr(module, f"{hook.name}_{side}") for hook in _hooks(module) for side in "uv"]


def _write(vectors: list[Tensor], flat: Tensor) -> None:
    torch._foreach_copy_(vectors, flat.split([len(vector) for vector in vectors]))
