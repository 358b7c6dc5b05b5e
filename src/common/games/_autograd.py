"""Derivatives of losses, by autograd."""

import sys
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.backends import cuda

from common.games._oracle import BOTH, HessianProduct, Linearization, Oracle, Player, X, Y
from common.linalg.buffers import hold_heap, joined

# They hold on a CPU too. `sdpa_kernel` sets them, but takes as long as a small Hessian product.
_ATTENTION = [
    (getattr(cuda, f"{kernel}_sdp_enabled"), getattr(cuda, f"enable_{kernel}_sdp"))
    for kernel in ("math", "flash", "mem_efficient", "cudnn")
]


class Graph(NamedTuple):
    """Losses with the leaves that they came from. A zero-sum game has no loss for Y."""

    losses: dict[Player, Tensor]
    leaves: dict[Player, Sequence[Tensor]]


def scalar_loss(name: str, value: Any) -> Tensor:
    if not isinstance(value, Tensor):
        raise TypeError(
            f"{name} must return a tensor made with torch operations, got {type(value).__name__}"
        )
    if value.numel() != 1:
        raise ValueError(f"{name} must return a scalar, got shape {tuple(value.shape)}")
    if not value.requires_grad:
        raise ValueError(
            f"{name} returned a value that depends on neither player; "
            "look for detach(), item(), no_grad() or NumPy in it"
        )
    return value.reshape(()) if value.ndim else value


def flat_piece(tensor: Tensor) -> Tensor:
    """A tensor as real numbers in a type that can hold a square. A complex entry gives two."""
    if tensor.is_complex():
        tensor = torch.view_as_real(tensor.resolve_conj())
    return (tensor.float() if tensor.dtype is torch.float16 else tensor).flatten()


def gradient_pieces(
    output: Tensor,
    leaves: Sequence[Tensor],
    weights: Tensor | None = None,
    *,
    keep: bool = False,
    differentiable: bool = False,
    reached: set[int] | None = None,
) -> list[Tensor]:
    """A flat gradient for each leaf, zero if frozen or unused. `reached` gets the others' ids."""
    live = [leaf for leaf in leaves if leaf.requires_grad] if output.requires_grad else []
    gradients: Sequence[Tensor | None] = ()
    if live:
        gradients = torch.autograd.grad(
            output,
            live,
            weights,
            retain_graph=keep or differentiable,
            create_graph=differentiable,
            allow_unused=True,
        )
    found = {id(leaf): g for leaf, g in zip(live, gradients, strict=True) if g is not None}
    if reached is not None:
        reached.update(found)
    pieces = []
    for leaf in leaves:
        gradient = found[id(leaf)] if id(leaf) in found else leaf.new_zeros(leaf.shape)
        pieces.append(flat_piece(gradient.to_dense() if gradient.is_sparse else gradient))
    hold_heap(gradients)
    return pieces


def own_gradients(graph: Graph, player: Player, reached: set[int] | None = None) -> list[Tensor]:
    """Of each leaf's own loss, which in a zero-sum game is f for both. It frees the graph."""
    losses, leaves = graph
    if Y not in losses:
        return gradient_pieces(losses[X], leaves[player], reached=reached)
    if player is not BOTH:
        return gradient_pieces(losses[player], leaves[player], reached=reached)
    first = gradient_pieces(losses[X], leaves[X], keep=True, reached=reached)
    return first + gradient_pieces(losses[Y], leaves[Y], reached=reached)


def field_of(graph: Graph, player: Player, size_y: int, reached: set[int] | None = None) -> Tensor:
    """The player's part of the field. It frees the graph."""
    field = joined(own_gradients(graph, player, reached))
    if Y not in graph.losses and player is not X:
        field[-size_y:].neg_()
    return field


def derivatives_of(
    graph: Graph, reached: dict[Player, set[int]] | None = None
) -> tuple[Tensor, HessianProduct]:
    """The field and its Hessian products. Each loss notes the leaves that it `reached`."""
    losses, leaves = graph

    @cache
    def gradients(loss: Player, columns: Player) -> Tensor:
        # Each player's half is joined on its own. A slice of one joint vector would make every
        # product run backwards through both halves, at twice the cost.
        boundary = len(leaves[X])
        chosen = {X: slice(boundary), Y: slice(boundary, None), BOTH: slice(None)}[columns]
        with torch.enable_grad():
            return torch.cat(pieces[loss][chosen])

    def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
        with twice_differentiable():
            found = gradient_pieces(gradients(loss, columns), leaves[rows], vector, keep=True)
        return joined(found)

    with torch.enable_grad(), twice_differentiable():
        pieces = {
            owner: gradient_pieces(
                loss, leaves[BOTH], differentiable=True, reached=reached[owner] if reached else None
            )
            for owner, loss in losses.items()
        }
    second = gradients(Y, Y).detach() if Y in losses else -gradients(X, Y).detach()
    return torch.cat((gradients(X, X).detach(), second)), product


@contextmanager
def twice_differentiable() -> Iterator[None]:
    """Fused attention and compiled graphs have no second derivative, so go round them.

    A backward pass needs this too, since a checkpoint runs its forward pass again there.
    """
    before = [is_enabled() for is_enabled, _ in _ATTENTION]
    try:
        for _, enable in _ATTENTION:
            enable(enable is cuda.enable_math_sdp)
        with uncompiled():
            yield
    finally:
        for (_, enable), flag in zip(_ATTENTION, before, strict=True):
            enable(flag)


@contextmanager
def uncompiled() -> Iterator[None]:
    with ExitStack() as stack:
        if "torch._dynamo" in sys.modules and hasattr(torch.compiler, "set_stance"):
            stack.enter_context(torch.compiler.set_stance("force_eager"))
        yield


class AutogradOracle(Oracle):
    @abstractmethod
    def _graph(self, z: Tensor, player: Player) -> Graph:
        """Evaluate at z, for the gradient of `player` at least."""

    def _field(self, z: Tensor, player: Player) -> Tensor:
        with torch.enable_grad():
            return field_of(self._graph(z, player), player, self.size_y)

    def _linearize(self, z: Tensor) -> Linearization:
        with torch.enable_grad(), twice_differentiable():
            graph = self._graph(z, BOTH)
        zero_sum, losses = Y not in graph.losses, graph.losses.values()
        return Linearization(self, *derivatives_of(graph), zero_sum=zero_sum, losses=losses)
