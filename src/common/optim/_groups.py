"""Parameter groups: reading them, and turning what a scheduler writes there into a method."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.games._oracle import X, Y, pair
from common.methods._adaptive import Adam, scaling_of
from common.methods._method import Method
from common.optim._parameters import collect

Group = dict[str, Any]
# torch's own optimizers would act on these.
_NOT_PER_GROUP = {"momentum", "eps", "maximize", "amsgrad", "nesterov", "dampening", "alpha"}


class WithoutRate(dict[str, Any]):
    """The group of a method that has no step size."""

    def __missing__(self, key: str) -> Any:
        if key != "lr":
            raise KeyError(key)
        raise _NoRateError("this method chooses its own steps, so it has no lr for a scheduler")


class _NoRateError(KeyError, ValueError):
    __str__ = ValueError.__str__


def read_groups(name: str, player: Any, defaults: Group) -> list[Group]:
    """A player's groups, with `defaults` for what they leave out."""
    if isinstance(player, Iterable) and not isinstance(
        player, Tensor | torch.nn.Module | str | dict | set
    ):
        player = list(player)
    if isinstance(player, dict) and "params" in player:
        player = [player]
    if not (isinstance(player, list) and any(isinstance(item, dict) for item in player)):
        player = [{"params": player}]
    groups = []
    for given in player:
        if not isinstance(given, dict) or "params" not in given:
            raise TypeError(f"if {name} holds groups, each must be a dict with the key 'params'")
        if unusable := sorted(given.keys() & (_NOT_PER_GROUP | {"lr", "betas"} - defaults.keys())):
            raise ValueError(f"a group of {name} has {unusable[0]!r}, which is the method's to set")
        group = defaults | given | {"params": collect(name, given["params"])}
        groups.append(group if "lr" in defaults else WithoutRate(group))
    tensors = [tensor for group in groups for tensor in group["params"]]
    if len(set(map(id, tensors))) < len(tensors):
        raise ValueError(f"a parameter is in two groups of {name}")
    if not any(tensor.requires_grad for tensor in tensors):
        raise ValueError(f"{name} has no parameter with requires_grad=True")
    return groups


def method_defaults(method: Method, player: int) -> Group:
    lr, adaptive = method._lr(), scaling_of(method._core(), (X, Y)[player])
    defaults: Group = {} if lr is None else {"lr": pair(lr)[player]}
    return defaults | ({"betas": adaptive.betas} if isinstance(adaptive, Adam) else {})


def settings(groups: Sequence[Group]) -> list[tuple[Any, ...]]:
    """All that a step takes from the groups, checked."""
    if any("momentum" in group for group in groups):
        raise ValueError(
            "a scheduler has set momentum, which this method does not take from its groups: pass "
            "cycle_momentum=False"
        )
    return [
        (
            *(_checks.number(k, g.get(k, 0), _checks.NON_NEGATIVE) for k in ("lr", "weight_decay")),
            tuple(g.get("betas", ())),
        )
        for g in groups
    ]


def scheduled(
    method: Method, players: Sequence[Sequence[Group]], like: Tensor
) -> tuple[Method, tuple[Any, Any] | None]:
    """The method as the groups now have it, and the share of each weight that decays in a step."""
    values = [settings(groups) for groups in players]
    decays = any(decay for each in values for _, decay, _ in each)
    if (lr := method._lr()) is None:
        if decays:
            raise ValueError(f"weight_decay needs a step size, and {method} has none")
        return method, None

    def spread(player: int, numbers: list[float]) -> Any:
        if len(set(numbers)) == 1:
            return numbers[0]
        sizes = [
            sum(p.numel() * (1 + p.is_complex()) for p in g["params"]) for g in players[player]
        ]
        return torch.cat([like.new_full((n,), v) for n, v in zip(sizes, numbers, strict=True)])

    x, y = (spread(k, [rate / pair(lr)[k] for rate, _, _ in values[k]]) for k in (0, 1))
    loss_x, loss_y = (spread(k, [rate * decay for rate, decay, _ in values[k]]) for k in (0, 1))
    adaptive = getattr(method._core(), "adaptive", None)
    if isinstance(adaptive, tuple) and len(adaptive) == 2:
        wanted = tuple(map(_with_betas, adaptive, players))
    else:
        wanted = _with_betas(adaptive, [*players[0], *players[1]])
    changes = {} if wanted is adaptive or wanted == adaptive else {"adaptive": wanted}
    if changes or not (isinstance(x, float) and isinstance(y, float) and x == y == 1):
        method = method._rescaled((x, y), **changes)
    return method, (loss_x, loss_y) if decays else None


def _with_betas(adaptive: Any, groups: Sequence[Group]) -> Any:
    if not isinstance(adaptive, Adam):
        return adaptive
    if len(betas := {tuple(group["betas"]) for group in groups}) > 1:
        raise ValueError(
            f"all groups must have the same betas, got {sorted(betas)}; for each player's own, "
            "make adaptive= a pair"
        )
    return replace(adaptive, betas=betas.pop())
