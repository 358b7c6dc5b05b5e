"""The methods as Schäfer and Anandkumar's code runs them, where that is not as the library does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from common.games._oracle import BOTH, OPPONENT, Linearization, Oracle, Player, X, Y
from common.methods import CGD, GDA, LCGD, SGA, ConOpt, Method, Optimistic
from common.methods._method import warn_inexact
from common.methods._wrapper import Wrapper

__all__ = ["AuthorsCGD", "AuthorsRMSProp", "lineup", "racers", "with_rmsprop"]

RIVALS = ("OGDA", "SGA", "ConOpt")  # of CGD, in the paper's races
LAST_CHANCE = 0.001  # the step size at which the paper tries them once more on the GAN


def lineup(lr: float, tol: float = 1e-6) -> dict[str, Method]:
    """The paper's six methods."""
    return {
        "GDA": GDA(lr),
        "LCGD": LCGD(lr),
        "SGA": SGA(lr, gamma=1.0),
        "ConOpt": ConOpt(lr, gamma=1.0),
        "OGDA": Optimistic(2 * lr, lr),
        "CGD": CGD(lr, tol),
    }


def racers(lr: float, tol: float, max_inner: int = 10_000) -> dict[str, Method]:
    """The four that the paper races."""
    return {name: lineup(lr)[name] for name in RIVALS} | {"CGD": AuthorsCGD(lr, tol, max_inner)}


def with_rmsprop(method: Method) -> Method:
    """`AuthorsRMSProp` around the method's own steps, so inside any averaging or look-ahead."""
    if isinstance(method, Wrapper):
        return replace(method, method=with_rmsprop(method.method))
    return AuthorsRMSProp(method)


@dataclass(frozen=True)
class AuthorsCGD(Method):
    """The step of `methods.CGD` in a zero-sum game, at the cost that it has in the authors' code.

    The players take turns at solving their system, by plain conjugate gradients from their last
    move. A step is counted as 4 evaluations and 2 an iteration: the warm start is free.
    """

    lr: float
    tol: float = 1e-6
    max_inner: int = 10_000

    def step(self, game: Oracle, z: Tensor, state: dict[str, Any]) -> Tensor:
        return z + self.move(game, z, state, {X: self.lr, Y: self.lr})

    def move(
        self, game: Oracle, z: Tensor, state: dict[str, Any], rates: dict[Player, Any]
    ) -> Tensor:
        """The equilibrium of the local game in which each player has these step sizes."""
        state["turn"] = state.get("turn", 0) + 1
        own = X if state["turn"] % 2 else Y
        other, spent, local = OPPONENT[own], game.evaluations, game.linearize(z)
        if not local.zero_sum:
            raise ValueError("AuthorsCGD needs a zero-sum game; methods.CGD takes any")
        gradient, penalty = dict(zip((X, Y), game.split(local.field), strict=True)), 1 / rates[own]

        def operator(move: Tensor) -> Tensor:
            return penalty * move - local.response(own, rates[other] * local.response(other, move))

        rhs = local.response(own, rates[other] * gradient[other]) - gradient[own]
        guess = game.part(state["move"] if "move" in state else torch.zeros_like(z), own)
        move, iterations = self._solve(operator, rhs, guess)
        moves = {own: move, other: -rates[other] * (gradient[other] + local.response(other, move))}
        game.evaluations = spent + 4 + 2 * iterations
        game.inner_iterations += iterations
        state["move"] = torch.cat((moves[X], moves[Y]))
        return state["move"]

    def _solve(
        self, operator: Callable[[Tensor], Tensor], rhs: Tensor, guess: Tensor
    ) -> tuple[Tensor, int]:
        x, residual = guess.clone(), rhs - operator(guess)
        direction, goal = residual, self.tol**2 * rhs.dot(rhs).item()
        square, iterations = residual.dot(residual).item(), 0
        while square > goal:
            if iterations == self.max_inner:
                warn_inexact(self, f"raise max_inner={self.max_inner} or tol, or lower lr")
                break
            image = operator(direction)
            length = (square / direction.dot(image)).item()
            x.add_(direction, alpha=length)
            residual = torch.add(residual, image, alpha=-length)
            previous, square = square, residual.dot(residual).item()
            direction = torch.add(residual, direction, alpha=square / previous)
            iterations += 1
        return x, iterations


@dataclass(frozen=True)
class AuthorsRMSProp(Method):
    """Give `method` the step size lr / sqrt(v) in each coordinate, and after its step set

        v <- rho v + (1 - rho) F(z_new)²

    v starts at 1, and there is no epsilon. It follows the plain gradient, whatever else the method
    adds to that, and lags a step behind, so nothing bounds a step. Its gradient is not counted.
    """

    method: Method
    rho: float = 0.9

    def init(self, game: Oracle, z: Tensor) -> dict[str, Any]:
        return self.method.init(game, z)

    def step(self, game: Oracle, z: Tensor, state: dict[str, Any]) -> Tensor:
        square = state["square"] if "square" in state else torch.ones_like(z)
        scale = square.rsqrt()
        if isinstance(self.method, AuthorsCGD):  # its step sizes also enter its local game
            rates = dict(zip((X, Y), game.split(self.method.lr * scale), strict=True))
            following = z + self.method.move(game, z, state, rates)
        elif type(self.method) in (GDA, LCGD, SGA, ConOpt, Optimistic):
            centred = _Centred(game, z)
            following = z.addcmul(scale, self.method.step(centred, torch.zeros_like(z), state))
            game.evaluations += centred.evaluations
        else:  # it may remember points, so it must see the true ones
            following = z.addcmul(scale, self.method.step(game, z, state) - z)
        gradient = game._field(following, BOTH)
        state["square"] = (square * self.rho).addcmul_(gradient, gradient, value=1 - self.rho)
        return following


class _Centred(Oracle):
    """The game seen from `origin`, where a step gives the move itself, with none rounded away."""

    def __init__(self, game: Oracle, origin: Tensor) -> None:
        super().__init__(game.size_x, game.size_y)
        self._game, self._origin, self.turns = game, origin, game.turns

    def _field(self, z: Tensor, player: Player) -> Tensor:
        return self._game._field(self._origin + z, player)

    def _linearize(self, z: Tensor) -> Linearization:
        return self._game._linearize(self._origin + z)  # the game counts its products
