"""Derivatives of losses, by autograd."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y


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


def _gradient_pieces(
    output: Tensor,
    leaves: Sequence[Tensor],
    weights: Tensor | None = None,
    *,
    keep: bool = False,
    differentiable: bool = False,
) -> list[Tensor]:
    """A flat gradient for each leaf, zero for frozen and unused ones."""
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
    found = dict(zip(map(id, live), gradients, strict=True))
    pieces = []
    for leaf in leaves:
        gradient = found.get(id(leaf))
        if gradient is None:
            pieces.append(leaf.new_zeros(leaf.numel()))
        else:
            pieces.append((gradient.to_dense() if gradient.is_sparse else gradient).reshape(-1))
    return pieces


def _flat_gradient(
    output: Tensor, leaves: Sequence[Tensor], weights: Tensor | None = None, *, keep: bool = False
) -> Tensor:
    return torch.cat(_gradient_pieces(output, leaves, weights, keep=keep))


class AutogradOracle(Oracle):
    @abstractmethod
    def _graph(self, z: Tensor, player: Player) -> Graph:
        """Evaluate at z, for the gradient of `player` at least."""

    def _field(self, z: Tensor, player: Player) -> Tensor:
        with torch.enable_grad():
            losses, leaves = self._graph(z, player)
        if Y not in losses:
            field = _flat_gradient(losses[X], leaves[player])
            if player is not X:
                field[-self.size_y :].neg_()
            return field
        if player is not BOTH:
            return _flat_gradient(losses[player], leaves[player])
        first = _flat_gradient(losses[X], leaves[X], keep=True)
        return torch.cat((first, _flat_gradient(losses[Y], leaves[Y])))

    def _linearize(self, z: Tensor) -> Linearization:
        with torch.enable_grad():
            losses, leaves = self._graph(z, BOTH)

        @cache
        def gradients(loss: Player) -> dict[Player, Tensor]:
            # Each player's half is joined on its own. A slice of one joint vector would make
            # every product run backwards through both halves, at twice the cost.
            with torch.enable_grad():
                pieces = _gradient_pieces(losses[loss], leaves[BOTH], differentiable=True)
                boundary = len(leaves[X])
                x, y = torch.cat(pieces[:boundary]), torch.cat(pieces[boundary:])
                return {X: x, Y: y, BOTH: torch.cat((x, y))}

        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            return _flat_gradient(gradients(loss)[columns], leaves[rows], vector, keep=True)

        zero_sum = Y not in losses
        second = -gradients(X)[Y].detach() if zero_sum else gradients(Y)[Y].detach()
        field = torch.cat((gradients(X)[X].detach(), second))
        return Linearization(self, field, product, zero_sum=zero_sum)
