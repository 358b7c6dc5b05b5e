"""A whole GAN step under `GameOptimizer` beside torch's Adam, from 2,000 weights to 50 million."""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import nn
from torch.nn.functional import softplus
from torch.nn.utils import parameters_to_vector

from benchmarks.measure import Row, agree, in_a_new_process, in_turn, timed
from common import methods
from common.models.mlp import mlp
from common.optim import GameOptimizer

_LR, _BETAS = 2e-4, (0.5, 0.9)
_ADAM = methods.GDA(_LR, alternating=True, adaptive=methods.Adam(_BETAS))
_OTHERS = {
    "extragradient Adam": methods.Extragradient(_LR, adaptive=_ADAM.adaptive),
    "optimistic Adam": methods.Optimistic(_LR, alternating=True, adaptive=_ADAM.adaptive),
    "`Lookahead`": methods.Lookahead(_ADAM),
    "`Averaged`": methods.Averaged(_ADAM),
}
# The hidden layers' widths, and the steps of a round.
_SIZES = {
    "2,000": ([32] * 2, 100),
    "0.4 million": ([256] * 4, 20),
    "8 million": ([1024] * 5, 3),
    "50 million": ([2048] * 7, 1),
}


class _Gan:
    """MLPs on a batch of 64. `method` is one of ours, or whether torch's Adam is fused."""

    def __init__(self, hidden: list[int], method: methods.Method | bool) -> None:
        torch.manual_seed(0)
        G, D = self.networks = nn.ModuleList(mlp([a, *hidden, b]) for a, b in ((8, 2), (2, 1)))
        real, noise = torch.randn(64, 2), torch.randn(64, 8)
        self._losses = (
            lambda: softplus(-D(G(noise))).mean(),
            lambda: softplus(-D(real)).mean() + softplus(D(G(noise).detach())).mean(),
        )
        self._step: Callable[[], object] = self._torchs
        if isinstance(method, bool):
            self._adams = [
                torch.optim.Adam(n.parameters(), _LR, _BETAS, fused=method) for n in (G, D)
            ]
        else:
            self._ours = GameOptimizer(G, D, method)
            self._step = partial(self._ours.step, self._closure)

    def train(self, steps: int) -> None:
        for _ in range(steps):
            self._step()

    def _closure(self) -> tuple[torch.Tensor | None, ...]:
        wanted = self._ours.movers != "y", self._ours.movers != "x"
        return tuple(
            loss() if want else None for loss, want in zip(self._losses, wanted, strict=True)
        )

    def _torchs(self) -> None:
        for adam, network, loss in zip(self._adams, self.networks, self._losses, strict=True):
            adam.zero_grad()
            loss().backward(inputs=list(network.parameters()))
            adam.step()


def _costs(gans: list[_Gan], steps: int, rounds: int) -> list[list[float]]:
    return in_turn(*(timed(partial(gan.train, steps), steps) for gan in gans), rounds=rounds)


def adam() -> Iterator[Row]:
    for name, (hidden, steps) in _SIZES.items():
        gans = [_Gan(hidden, method) for method in (_ADAM, False, True)]
        _costs(gans, 2, 1)
        weights = (parameters_to_vector(gan.networks.parameters()).detach() for gan in gans[:2])
        same = agree("weights", *weights, within=1e-3)
        ours, default, fused = _costs(gans, steps, 7)
        yield Row(f"Adam, {name} weights", "torch's default", ours, default, same, 1)
        yield Row("the same", "torch's fused", ours, fused, "", 1.25)


def other_methods() -> Iterator[Row]:
    for size in ("2,000", "50 million"):
        hidden, steps = _SIZES[size]
        peer = _Gan(hidden, False)
        for name, method in _OTHERS.items():
            _costs(gans := [_Gan(hidden, method), peer], 2, 1)
            yield Row(f"{name}, {size} weights", "torch's Adam", *_costs(gans, steps, 3), "")


def _train(method: methods.Method | bool) -> None:
    _Gan(_SIZES["50 million"][0], method).train(4)


def memory() -> Iterator[Row]:
    ours, theirs = (in_a_new_process(_train, method) for method in (_ADAM, False))
    yield Row("peak memory, 50 million weights", "torch's Adam", [ours], [theirs], "", 1.5, "GB")
