"""Habits of an ordinary training loop that would have no effect here, and what to write instead.

What may be deliberate gets a warning, once. The costly checks run in the first step alone.
"""

import inspect
import math
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.nn.modules.module import register_module_forward_pre_hook
from torch.nn.parallel import DistributedDataParallel

from common.games._oracle import Player, X

_MANUAL = "docs/training-loops.md has the recipe"
_GROUP = "pass process_group=torch.distributed.group.WORLD"
_APART = f"each process would train a model of its own: {_GROUP}"
_SMALL = 2**18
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
    def first_step(self, averaged_over_ranks: bool) -> Iterator[None]:
        if any(getattr(leaf, "_post_accumulate_grad_hooks", None) for leaf in self._leaves):
            self._warn("GameOptimizer never fills .grad, so post-accumulate-grad hooks do not run")
        apart = not averaged_over_ranks and _processes() > 1
        with (
            self._placeholder_grads(),
            register_module_forward_pre_hook(self._refuse_ddp) if apart else nullcontext(),
        ):
            yield
        self.check_grads()
        if apart:
            self._warn(f"{_APART}, or a group of one rank if that is meant")

    @contextmanager
    def _placeholder_grads(self) -> Iterator[None]:
        """Clipping leaves no trace without a `.grad`, so small parameters get a tiny one."""
        bare = [leaf for leaf in self._leaves if leaf.requires_grad and leaf.grad is None]
        most = max(_SMALL, min(map(Tensor.numel, bare), default=0))
        bare = [leaf for leaf in bare if leaf.numel() <= most]
        grads = [torch.full_like(leaf, torch.finfo(leaf.dtype).tiny) for leaf in bare]
        for leaf, grad in zip(bare, grads, strict=True):
            leaf.grad = grad
        try:
            yield
        finally:
            for leaf, grad in zip(bare, grads, strict=True):
                if leaf.grad is grad and not (grad._version and grad.any()):
                    leaf.grad = None

    def _refuse_ddp(self, module: torch.nn.Module, inputs: Any) -> None:
        if not isinstance(module, DistributedDataParallel) or module.process_group.size() == 1:
            return
        if set(map(id, self._leaves)) & set(map(id, module.parameters())):
            raise ValueError(
                "DistributedDataParallel averages .grad, which GameOptimizer does not use, so "
                f"the ranks would drift apart. Leave the wrapper out, and {_GROUP}."
            )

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
        raise ValueError(
            f"{SCALER} If the factor on the loss is your own, make it a Python number."
        )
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
    if "depends on neither player" in text and any("lightning" in name for name in sys.modules):
        error.add_note(
            "Lightning's automatic optimization calls backward itself, which GameOptimizer cannot "
            f"use. Set self.automatic_optimization = False and call step(closure); {_MANUAL}."
        )
    if "donated buffer" in text:
        error.add_note("With two losses, set torch._functorch.config.donated_buffer = False.")
    if "double backward" in text.lower():
        error.add_note(
            "This method needs second derivatives. Call the model uncompiled, and an RNN under "
            "torch.backends.cudnn.flags(enabled=False)."
        )


def check_accelerate(micro_batches: bool, averaged_over_ranks: bool) -> None:
    """Accelerate leaves no mark on an optimizer that it has prepared, so see who is calling."""
    callers = (
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    if "accelerate.optimizer" not in callers:
        return
    if sys.modules["accelerate.state"].GradientState().num_steps > 1 and not micro_batches:
        raise ValueError(
            "Accelerate skips all steps but the last of an accumulation, and their batches "
            f"would be lost. Collect the closures and pass the list to step; {_MANUAL}."
        )
    if _processes() > 1 and not averaged_over_ranks:
        raise ValueError(f"Accelerate does not average this optimizer's gradients, so {_APART}")


def _processes() -> int:
    distributed = torch.distributed
    return (
        distributed.get_world_size()
        if distributed.is_available() and distributed.is_initialized()
        else 1
    )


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
    """Whether a loss ends as a GradScaler's does: times a float32 tensor, a large power of two."""
    if node is None or node.name() != "MulBackward0" or (factor := node._saved_other) is None:
        return False
    if factor.requires_grad or factor.numel() != 1 or factor.dtype is not torch.float32:
        return False
    fraction, exponent = math.frexp(factor.item())
    return fraction == 0.5 and exponent > 8
