"""A pair of torch's own optimizers, read as a game and a method."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.optim import SGD, Adam, AdamW, Optimizer, RMSprop

from common import methods
from common.games import Oracle, Player
from common.optim import GameOptimizer
from common.optim.probe import Probe, probing

Group = dict[str, Any]


class _Momentum(NamedTuple):
    """As `torch.optim.SGD` defines it. Adam's is that of the method's `adaptive`."""

    decay: float
    dampening: float
    nesterov: bool


@dataclass(frozen=True)
class TorchOptimizers(methods.Method):
    """The two optimizers' steps in turn. Who goes first does not change a rate."""

    lr: Any
    momenta: tuple[_Momentum, _Momentum]
    adaptive: Any

    def step(self, game: Oracle, z: Tensor, state: dict[str, Any]) -> Tensor:
        for player, momentum in zip((Player.X, Player.Y), self.momenta, strict=True):
            direction = self.adapted(game, game.field(z, player), state, player)
            if momentum.decay:
                old = state.get(player, direction)
                new = state[player] = momentum.decay * old + (1 - momentum.dampening) * direction
                direction = direction + momentum.decay * new if momentum.nesterov else new
            moved = game.descend(game.part(z, player), self.lr, direction, player)
            z = game.replace(z, player, game.decayed(moved, z, player))
        return z


@contextmanager
def probing_pair(optimizers: Sequence[Any], closure: Any) -> Iterator[Probe]:
    """As `probing` is for a `GameOptimizer`."""
    rules, momenta = zip(*map(_rule, optimizers, "xy"), strict=True)
    players = [
        [
            {"params": g["params"], "lr": float(g["lr"]), "weight_decay": _decays(g)[0]}
            for g in optimizer.param_groups
            if g["params"]
        ]
        for optimizer in optimizers
    ]
    owned = [(each, g, p) for each in optimizers for g in each.param_groups for p in g["params"]]
    closures = closure if isinstance(closure, list | tuple) else [closure]
    closures = [_as_stepped(each, optimizers) if callable(each) else each for each in closures]

    with probing(GameOptimizer(players[0], players[1], methods.GDA(1.0)), closures) as probe:

        def scaling(field: Tensor) -> Tensor:
            gradients = field.split([p.numel() * (1 + p.is_complex()) for _, _, p in owned])
            divisors = [_divisor(*each, g) for each, g in zip(owned, gradients, strict=True)]
            return probe.scaling(field) / torch.cat(divisors)

        adaptive = rules[0] if rules[0] == rules[1] else rules
        x, y = (max(group["lr"] for group in groups) for groups in players)
        method = TorchOptimizers(x if x == y else (x, y), momenta, adaptive)
        yield probe._replace(method=method, scaling=scaling)


def _rule(optimizer: Any, player: str) -> tuple[Any, _Momentum]:
    """The optimizer's kind of scaling, and its momentum."""
    kind = type(optimizer)
    if kind not in (SGD, Adam, AdamW, RMSprop):  # a subclass may step in any way
        raise TypeError(
            f"diagnose knows torch.optim's SGD, Adam, AdamW and RMSprop, but {player}'s optimizer "
            f"is {kind.__module__}.{kind.__qualname__}"
        )
    groups = optimizer.param_groups
    if not any(p.requires_grad for group in groups for p in group["params"]):
        raise ValueError(f"all of {player} is frozen: thaw both players to diagnose")
    if kind is not SGD and not any(optimizer.state.values()):
        raise ValueError(
            f"{player}'s {kind.__name__} has no scaling before the first step: train a little first"
        )
    momenta = {
        (
            float(group.get("betas", [0])[0]),
            _Momentum(
                group.get("momentum", 0), group.get("dampening", 0), group.get("nesterov", False)
            ),
        )
        for group in groups
    }
    if len(momenta) > 1:
        raise ValueError(f"diagnose needs the same momentum in all groups of {player}'s optimizer")
    (first, momentum), group = momenta.pop(), groups[0]
    if kind is SGD:
        return None, momentum
    eps = {"eps": group["eps"]} if group["eps"] else {}
    if kind is RMSprop:
        return methods.RMSProp(group["alpha"], **eps), momentum
    return methods.Adam((first, float(group["betas"][1])), **eps), momentum


def _decays(group: Group) -> tuple[float, float]:
    """The weight decay that is decoupled, as AdamW's is, and the one that joins the gradient."""
    decay = float(group["weight_decay"])
    return (decay, 0.0) if group.get("decoupled_weight_decay") else (0.0, decay)


def _as_stepped(closure: Callable[[], Any], optimizers: Sequence[Optimizer]) -> Callable[[], Any]:
    """The closure, with the penalties whose gradients the optimizers add as weight decay."""
    ascents = [{group["maximize"] for group in each.param_groups} for each in optimizers]

    def penalty(optimizer: Optimizer) -> Any:
        return sum(
            decay / 2 * (p * p.conj()).real.sum()
            for group in optimizer.param_groups
            if (decay := _decays(group)[1])
            for p in group["params"]
        )

    def losses() -> Any:
        result = closure()
        single = isinstance(result, Tensor)
        if True in ascents[0] or (True in ascents[1] and not (single and ascents[1] == {True})):
            raise ValueError(
                "maximize=True fits only the second optimizer, in all its groups, with a closure "
                "that returns one loss. If it returns two, both optimizers must minimise."
            )
        x, y = map(penalty, optimizers)
        if single:
            return result + x - y
        match result:
            case (Tensor() as f, Tensor() as g):
                return f + x, g + y
        return result  # the oracle says what is wrong with it

    return losses


def _divisor(optimizer: Optimizer, group: Group, weight: Tensor, gradient: Tensor) -> Tensor:
    """What the optimizer's next step would divide this gradient by."""
    if isinstance(optimizer, SGD):
        return torch.ones_like(gradient)
    state = optimizer.state.get(weight, {})

    def stored(key: str) -> Tensor:
        if (value := state.get(key)) is None:
            return torch.zeros_like(gradient)
        return (torch.view_as_real(value) if value.is_complex() else value).flatten().to(gradient)

    if isinstance(optimizer, RMSprop):
        square = stored("square_avg").lerp(gradient**2, 1 - group["alpha"])
        if group["centered"]:
            square -= stored("grad_avg").lerp(gradient, 1 - group["alpha"]) ** 2
    else:
        decay = float(group["betas"][1])
        square = stored("exp_avg_sq").lerp(gradient**2, 1 - decay)
        square = square.maximum(stored("max_exp_avg_sq"))
        square /= 1 - decay ** (float(state.get("step", 0)) + 1)
    divisor = square.clamp(min=0).sqrt() + group["eps"]
    return divisor.where(divisor > 0, torch.inf)
