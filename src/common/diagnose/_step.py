"""The matrix of a method's step on a quadratic game, read off by running `step` itself.

The matrix acts on the iterate together with the tensors in the method's state.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common._state import _map_tensors
from common.diagnose._quadratic import NoRateError, Quadratic, QuadraticOracle
from common.games._oracle import PerPlayer, X, Y
from common.methods import CGD, GDAAM, LCGD, Adam, Auto, InnerSolveWarning, Method, ProximalPoint
from common.methods._adaptive import Adaptive, scaling_of
from common.methods._method import State
from common.methods._wrapper import Wrapper

_OPENING = 4  # steps in which a state may take shape
_LONGEST_PERIOD = 24


def step_matrices(method: Method, games: Quadratic, scaled: bool) -> tuple[np.ndarray, int]:
    """For each game, the matrix of so many steps that they repeat; and that number of steps."""
    name, oracle = type(method).__name__, QuadraticOracle(games, method._lr() or 0.0)
    not_linear = NoRateError(f"{name} has no rate: its step is not linear on a quadratic game")
    if isinstance(method._core(), Auto | GDAAM):  # on a tiny game they can pass for linear
        raise not_linear
    linear, draws = _linear_form(method), np.random.default_rng(0)

    def run(z: Tensor, state: State, steps: int) -> Tensor:
        for _ in range(steps):
            z = linear._advance(oracle, z, state)
        return z

    def advance(vector: Tensor, state: State, steps: int) -> tuple[Tensor, State]:
        z, state = _unpacked(vector, size, state)
        following = _packed(run(z, state, steps), state)
        if following.shape != vector.shape:
            raise NoRateError(f"{name} has no rate: its state keeps changing in size")
        return following, state

    with torch.no_grad(), warnings.catch_warnings(action="ignore", category=InnerSolveWarning):
        size = oracle.size_x + oracle.size_y
        first, second = torch.from_numpy(draws.standard_normal((2, size)))
        paths = []
        for z in (first, second, first - 2 * second):
            state = linear.init(oracle, z)
            paths.append([z := run(z, state, 1) for _ in range(_OPENING)])
        # Rounding is relative to the whole path, since a step may land on the solution.
        a, b, c = map(torch.cat, paths)
        if not _alike(a - 2 * b, c, torch.cat((first, a))):
            raise not_linear
        if scaled and oracle.linearized and not isinstance(method._core(), _SCALE_FREE):
            raise NoRateError(
                f"{name} has no rate here: its second-order terms ignore the scaling of the "
                "coordinates, by adaptive= or by groups, under which these modes were found"
            )

        probe = torch.from_numpy(draws.standard_normal(len(_packed(first, state))))
        # Only a counter among the state's plain values can make one step differ from another.
        longest = max(_LONGEST_PERIOD, getattr(method, "period", 0)) if _counts(state) else 0
        images, later = [], state
        for _ in range(2 * longest):
            image, later = advance(probe, later, 1)
            images.append(image)
        periods = (p for p in range(1, longest + 1) if _repeats(images, p, probe))
        if (period := next(periods, None) if longest else 1) is None:
            raise NoRateError(f"{name} has no rate: its rule changes from step to step")

        units = torch.eye(len(probe) // oracle.copies, dtype=probe.dtype, device="cpu")
        columns = [advance(u.repeat_interleave(oracle.copies), state, period)[0] for u in units]
        matrices = torch.stack(columns).reshape(len(units), len(units), -1).permute(2, 1, 0)
        predicted = (matrices @ probe.reshape(len(units), -1).T[..., None])[..., 0].T.reshape(-1)
        if not _alike(predicted, advance(probe, state, period)[0], probe):
            raise not_linear
    return matrices.numpy(), period


# Their second-order terms carry the step sizes, so a scaling is only a change of variables.
_SCALE_FREE = (CGD, LCGD)


@dataclass(frozen=True)
class _Settled(Adaptive):
    """An adaptive rule whose scaling is already in the game. Adam's first moment is left."""

    decay: float

    def _moments(
        self, gradient: Tensor, key: str, state: State, idle: Any
    ) -> tuple[Tensor, Tensor]:
        if self.decay:
            gradient = state[f"{key}.mean"] = gradient.lerp(
                state.get(f"{key}.mean", gradient), self.decay
            )
        return gradient, torch.ones_like(gradient)


@dataclass(frozen=True)
class _Implicit(Method):
    """`ProximalPoint` by a direct solve: on a plot's thousands of games at once, GMRES stalls."""

    lr: PerPlayer

    def step(self, game: Any, z: Tensor, state: State) -> Tensor:
        return game.implicit_step(z, self.lr)


def _linear_form(method: Method) -> Method:
    """The method with its scaling held still, and its inner solve made exact."""
    if isinstance(method, Wrapper):
        return replace(method, method=_linear_form(method.method))
    if type(method) is ProximalPoint:
        return _Implicit(method.lr)
    changes: dict[str, Any] = {"tol": 1e-13, "max_inner": 1000} if isinstance(method, CGD) else {}
    if any(rules := [scaling_of(method, player) for player in (X, Y)]):
        decays = [rule.betas[0] if isinstance(rule, Adam) else 0.0 for rule in rules]
        changes["adaptive"] = tuple(map(_Settled, decays))
    return method._rescaled((1.0, 1.0), **changes) if changes else method


def _alike(first: Tensor, second: Tensor, scale: Tensor) -> bool:
    return bool((first - second).norm() <= 1e-8 * (first.norm() + scale.norm()))


def _repeats(images: list[Tensor], period: int, scale: Tensor) -> bool:
    return all(_alike(a, b, scale) for a, b in zip(images, images[period:], strict=False))


def _counts(state: State) -> bool:
    return not all(isinstance(v, Tensor) and v.is_floating_point() for v in state.values())


def _packed(z: Tensor, state: State) -> Tensor:
    tensors = [z]
    _map_tensors(state, tensors.append)
    return torch.cat([each.reshape(-1).double() for each in tensors if each.is_floating_point()])


def _unpacked(vector: Tensor, size: int, like: State) -> tuple[Tensor, State]:
    end = size

    def take(old: Tensor) -> Tensor:
        nonlocal end
        if not old.is_floating_point():
            return old
        end += old.numel()
        return vector[end - old.numel() : end].reshape(old.shape)

    return vector[:size], _map_tensors(like, take)
