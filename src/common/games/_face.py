"""The directions in which constraints leave a stationary point free, read off the projections."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y
from common.linalg.vectors import epsilon, from_host, norm


@dataclass(frozen=True)
class Face:
    oracle: Oracle
    pressed: Tensor  # the point after a step of the gradient, which projects back onto it
    width: float  # of the finite differences
    noise: float  # their relative error

    def change(self, vector: Tensor, player: Player, ahead: int = 1, behind: int = -1) -> Tensor:
        """The projection's derivative. On a flat face it keeps the part of `vector` along it."""
        if player is not BOTH and player not in self.oracle._projections:
            return vector
        base, step = self.oracle.part(self.pressed, player), self.width / (norm(vector) or 1.0)
        first, second = (
            self.oracle.project(base + k * step * vector, player) for k in (ahead, behind)
        )
        return (first - second) / ((ahead - behind) * step)

    def restrict(self, local: Linearization) -> Linearization:
        """A game of stiffness 1 within the face. A blocked direction gets a firm curvature."""
        oracle = self.oracle

        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            free = self.change(vector, columns)
            inside = self.change(local.hessian(loss, rows, columns, free), rows)
            blocked = oracle.replace(0 * self.pressed, columns, vector - free)
            signs = (1, -1) if local.zero_sum else (loss is X, loss is Y)
            return inside + oracle.part(oracle.scale(signs, blocked), rows)

        field = self.pressed + local.field - oracle.project(self.pressed)
        return Linearization(oracle, self.change(field, BOTH), product, zero_sum=local.zero_sum)


def face_at(oracle: Oracle, z: Tensor, field: Tensor, stiffness: float) -> Face | None:
    """None if the face is curved, or a constraint holds with no force behind it."""
    pressed, eps = z - field / stiffness, epsilon(z)
    face = Face(oracle, pressed, eps**0.4 * (1 + norm(pressed)), 10 * eps**0.6)
    probe = from_host(np.random.default_rng(0).standard_normal(len(z)), z)
    forward, backward = face.change(probe, BOTH, 1, 0), face.change(probe, BOTH, 0, -1)
    errors = torch.cat((forward - backward, face.change(forward, BOTH) - forward))
    return face if norm(errors) <= 100 * face.noise * norm(probe) else None
