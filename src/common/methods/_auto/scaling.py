"""The units of the variables under constraints, which hide parts of the Jacobian."""

from functools import partial

import torch
from torch import Tensor

from common.games._oracle import Linearization, Oracle, Player, X, Y
from common.linalg.vectors import (
    Operator,
    epsilon,
    operator_norm,
    random_signs,
    safe_norm,
    without_outliers,
)
from common.methods._auto import iterations
from common.methods._auto.units import Scaled, equilibrate, row_lengths
from common.methods._method import State

_SHORT_ROW = 0.05
_MOST_GAIN = 1e4
_RUINOUS = 30


def fit_jacobian(game: Oracle, local: Linearization, state: State) -> float:
    """Choose units that even out the Jacobian's rows, and return its norm in them."""
    matrix = _along_sets(game, local.jacobian, state)
    state["units"] = _equilibrated(game, matrix, state)
    return operator_norm(partial(matrix, state["units"]), state["units"])


def fit_coupling(game: Oracle, local: Linearization, state: State) -> float:
    """The same for the two blocks that couple the players."""
    matrix = _coupling(game, local, state)
    # The rows and the columns of an oblong matrix cannot all have length 1.
    oblong = (game.size_x / game.size_y) ** 0.25
    state["units"] = _equilibrated(
        game, lambda units, v: game.scale((oblong, 1 / oblong), matrix(units, v)), state
    )
    return operator_norm(partial(matrix, state["units"]), state["units"])


def shun_ruinous_strategies(game: Oracle, z: Tensor, state: State) -> Tensor:
    """On two simplices, give a strategy that risks a huge loss a small unit and a small weight.

    Equilibration would shrink the opponent's answer to it too, which may well be played in full.
    """
    totals = state["simplex_totals"]
    if len(totals) < 2:
        return z
    weights = game.split(random_signs(z).square())
    sums = totals[X], totals[Y]
    mixed = game.scale(sums, torch.cat([part / part.sum() for part in weights]))
    losses = game.split(game.scale(sums, game.field(mixed)))
    excess = torch.cat([part - part.median() for part in losses])
    usual = without_outliers(excess, 1).abs().max()
    if not (ruinous := excess > _RUINOUS * usual).any():
        return z
    state["units"] = units = torch.where(ruinous, usual / excess, 1)
    return iterations.project(game, state, z.minimum(game.scale(sums, units)), units.square())


def speed_up_stragglers(game: Oracle, z: Tensor, state: State) -> bool:
    """Change the units if a variable creeps, and say whether one did.

    It creeps when its unit was set by large entries whose partners now sit on their bounds. It gets
    the unit that the moving variables call for, and those partners get smaller ones.
    """
    units, local = state["units"], game.linearize(z)
    matrix, move = _coupling(game, local, state), (z - state["anchor"]) / units
    moving = move != 0
    furthest = torch.cat([part == part.max() for part in game.split(move.abs())])
    columns = game.split(matrix(units * moving, furthest.to(z)))
    if not any(0 < safe_norm(column) < _SHORT_ROW for column in columns):
        return False
    lengths = row_lengths(matrix, units * moving, probes=12, seed=0)
    creeping = (lengths > 0) & (lengths < _SHORT_ROW)
    for player in (X, Y):
        if player not in state["separate"]:
            game.part(creeping, player).fill_(False)
    if not creeping.any():
        return False
    units = units.where(~creeping, units / lengths.clamp(min=1 / _MOST_GAIN))
    for seed in range(2):
        lengths = row_lengths(matrix, units, probes=4, seed=seed)
        units = units.where(moving, units / lengths.clamp(min=1))
    state["units"] = units
    state.pop("longest", None)
    state["step"] = 1 / (fit_coupling(game, local, state) or 1 / state["step"])
    return True


def _equilibrated(game: Oracle, matrix: Scaled, state: State) -> Tensor:
    separate = [*map(Player, state["separate"])]
    return equilibrate(game, matrix, state["units"], separate, probes=4 if separate else 1)


def _coupling(game: Oracle, local: Linearization, state: State) -> Scaled:
    def product(move: Tensor) -> Tensor:
        x, y = game.split(move)
        return torch.cat((local.response(X, y), local.response(Y, x)))

    return _along_sets(game, product, state)


def _along_sets(game: Oracle, product: Operator, state: State) -> Scaled:
    """For moves that keep any fixed sum, so that a constant in the payoffs drops out."""

    def tangent(units: Tensor, vector: Tensor, *, as_rows: bool) -> Tensor:
        for player in map(Player, state.get("fixed_sum", ())):
            normal, part = game.part(units, player), game.part(vector, player)
            normal = normal / (safe_norm(normal) or 1.0)
            part = part - normal * normal.dot(part)
            if as_rows:  # the variable of the largest unit would seem to meet no resistance
                part = part / (1 - normal.square()).clamp(min=epsilon(part)).sqrt()
            vector = game.replace(vector, player, part)
        return vector

    def scaled(units: Tensor, vector: Tensor) -> Tensor:
        change = product(units * tangent(units, vector, as_rows=False))
        return tangent(units, units * change, as_rows=True)

    return scaled
