"""Habits of an ordinary training loop that would have no effect here, and what to write instead.

What may be deliberate gets a warning, once. The searching checks run in the first step alone.
"""

import gc
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from common.games._oracle import Player, X

_MANUAL = "docs/training-loops.md has the recipe"
_GROUP = "pass process_group=torch.distributed.group.WORLD"
_ROLES = {"x": "minimiser", "y": "maximiser"}
SCALER = (
    "GameOptimizer cannot use a GradScaler, which works on .grad. Return the unscaled loss, under "
    "torch.autocast with bfloat16, which needs no scaling."
)
_GRAD = (
    "GameOptimizer ignores .grad, so backward() and clip_grad_norm_ have no effect on its step. To "
    "accumulate micro-batches, call step([closure_1, closure_2]); to clip, pass max_grad_norm=. If "
    "these gradients are left over from other work, call zero_grad() first."
)


class Misuse:
    def __init__(self, leaves: Sequence[Tensor]) -> None:
        self._leaves = leaves
        self._said: set[str] = set()

    def _warn(self, message: str) -> None:
        if message not in self._said:
            warnings.warn(message, stacklevel=2)
            self._said.add(message)

    def check_grads(self) -> None:
        if _GRAD not in self._said:
            grads = [leaf.grad for leaf in self._leaves if leaf.grad is not None]
            if any(grad.is_sparse or grad.any() for grad in grads):
                self._warn(_GRAD)

    @contextmanager
    def placeholder_grads(self) -> Iterator[None]:
        """Clipping leaves no trace where there is no `.grad`, so give the parameters a tiny one."""
        bare = [leaf for leaf in self._leaves if leaf.requires_grad and leaf.grad is None]
        grads = [torch.full_like(leaf, torch.finfo(leaf.dtype).tiny) for leaf in bare]
        for leaf, grad in zip(bare, grads, strict=True):
            leaf.grad = grad
        try:
            yield
        finally:
            for leaf, grad in zip(bare, grads, strict=True):
                if leaf.grad is grad and not (grad._version and grad.any()):
                    leaf.grad = None

    def check_surroundings(self, micro_batches: bool, averaged_over_ranks: bool) -> None:
        if any(getattr(leaf, "_post_accumulate_grad_hooks", None) for leaf in self._leaves):
            self._warn("GameOptimizer never fills .grad, so post-accumulate-grad hooks do not run")
        accelerated = _caller("accelerate.optimizer", "self")
        if accelerated and accelerated.gradient_state.num_steps > 1 and not micro_batches:
            raise ValueError(
                "Accelerate skips all steps but the last of an accumulation, and their batches "
                f"would be lost. Collect the closures and pass the list to step; {_MANUAL}."
            )
        distributed = torch.distributed
        if averaged_over_ranks or not (distributed.is_available() and distributed.is_initialized()):
            return
        own = set(map(id, self._leaves))
        for wrapper in instances(torch.nn.parallel.DistributedDataParallel):
            if wrapper.process_group.size() > 1 and own & set(map(id, wrapper.parameters())):
                raise ValueError(
                    "DistributedDataParallel averages .grad, which GameOptimizer does not use, so "
                    f"the ranks would drift apart. Leave the wrapper out, and {_GROUP}."
                )
        if (ranks := distributed.get_world_size()) > 1:
            apart = f"each of the {ranks} processes would train a model of its own: {_GROUP}"
            if accelerated:
                raise ValueError(
                    f"Accelerate does not average this optimizer's gradients, so {apart}"
                )
            self._warn(f"{apart}, or a group of one rank if that is meant")

    def check_reach(self, loss: Player, player: Player) -> None:
        """Say that no gradient of `loss` arrives at `player`."""
        hint = "look for detach(), no_grad(), or a tensor that was computed before the closure"
        if loss is player:
            self._warn(
                f"the {_ROLES[player]}'s loss does not depend on it, so it does not move: {hint}. "
                f'If that is meant, call step(closure, movers="{"y" if player is X else "x"}").'
            )
        else:
            self._warn(
                f"the {_ROLES[loss]}'s loss does not depend on the {_ROLES[player]}, so this "
                f"method's second-order terms are zero: {hint}"
            )


def check_graph(losses: Iterable[Tensor], twice: bool) -> None:
    """Refuse what `autograd.grad` cannot follow, or with `twice` cannot differentiate again."""
    waiting: list[Any] = [loss.grad_fn for loss in losses]
    if any(map(_is_scaled, waiting)):
        raise ValueError(SCALER)
    seen = set()
    while waiting:
        if (node := waiting.pop()) is None or node in seen:
            continue
        seen.add(node)
        waiting += [earlier for earlier, _ in node.next_functions]
        function = getattr(node, "_forward_cls", None)
        if function and function.__name__ == "CheckpointFunction":
            raise ValueError(
                "autograd.grad cannot follow a reentrant checkpoint, so gradients would be lost: "
                "call checkpoint(..., use_reentrant=False)"
            )
        if twice and function and _is_once_differentiable(function.backward):
            raise ValueError(
                f"{function.__name__} is once_differentiable, and this method needs second "
                "derivatives: write it with torch operations, or use a first-order method"
            )


def explain(error: BaseException) -> None:
    """Add the way out to an error that torch or a framework has caused."""
    text = str(error)
    if "a second time" in text or "modified by an inplace" in text:
        error.add_note("The closure must compute its loss afresh, and not call backward.")
    if "donated buffer" in text:
        error.add_note("With two losses, set torch._functorch.config.donated_buffer = False.")
    if "double backward" in text.lower():
        error.add_note(
            "This method needs second derivatives. Call the model uncompiled, and an RNN under "
            "torch.backends.cudnn.flags(enabled=False)."
        )


def refuse_automatic_lightning() -> None:
    if _caller(".loops.optimization.automatic", "self"):
        raise ValueError(
            "Lightning's automatic optimization calls backward itself, which GameOptimizer cannot "
            f"use. Set self.automatic_optimization = False and call step(closure); {_MANUAL}."
        )


def called_by_scaler() -> bool:
    return _caller("torch.amp.grad_scaler", "self") is not None


def _caller(module: str, variable: str) -> Any:
    """A local variable of the nearest calling function in that module."""
    frame = inspect.currentframe()
    while frame := frame.f_back if frame else None:
        if frame.f_globals.get("__name__", "").endswith(module):
            return frame.f_locals.get(variable)
    return None


def instances(kind: type) -> list[Any]:
    return [each for each in gc.get_objects() if issubclass(type(each), kind)]


def _is_once_differentiable(backward: Any) -> bool:
    names = (
        getattr(getattr(f, "__code__", None), "co_qualname", "") for f in _unwrapping(backward)
    )
    return any(name.startswith("once_differentiable") for name in names)


def _unwrapping(function: Any) -> Iterator[Any]:
    while function is not None:
        yield function
        function = getattr(function, "__wrapped__", None)


def _is_scaled(node: Any) -> bool:
    if node is None or node.name() != "MulBackward0" or (factor := node._saved_other) is None:
        return False
    like_a_scale = factor.dtype is torch.float32 and factor.numel() == 1
    large = like_a_scale and not factor.requires_grad and abs(factor.item()) >= 2
    scalers = instances(torch.amp.GradScaler) if large else []
    return any(s._scale is not None and s._scale.data_ptr() == factor.data_ptr() for s in scalers)
