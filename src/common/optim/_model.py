"""A model's parameters as the point that an oracle is asked about: loading, freezing, undoing."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from common.games._game import Projection, returned_like
from common.games._oracle import BOTH, IdleTensors, Oracle, Player, X, Y
from common.optim._parameters import FlatParameters, real_view
from common.optim._ranks import Ranks

UNCHANGED = "the parameters and the optimizer's state are as they were before this step"


class ModelOracle(Oracle):
    def __init__(self, x: list[Tensor], y: list[Tensor], ranks: Ranks | None) -> None:
        self.parameters, self.ranks = FlatParameters(x + y), ranks
        sizes = self.parameters.sizes
        self.sizes = {X: sizes[: len(x)], Y: sizes[len(x) :], BOTH: sizes}
        super().__init__(sum(self.sizes[X]), sum(self.sizes[Y]))
        self.leaves: dict[Player, Any] = {X: x, Y: y, BOTH: x + y}
        # As of each player's last turn, since a closure may freeze a player between its turns.
        self.trainable = {player: self._flags(player) for player in (X, Y)}
        self.used = dict(self.trainable)
        self.shrinkage: tuple[Any, Any] | None = None  # each player's lr times its weight decay
        self.left: tuple[Tensor, list[bool]] | None = None  # the last step's point and `trainable`
        self.checks_can_wait = False  # until the step ends, since the method catches no error
        self._start = self._base = self._loaded = self._keeps_the_idle = torch.empty(0)
        self._unchecked: list[tuple[str, Tensor]] = []
        self._idle_by_player: dict[Player, IdleTensors] = {}

    @contextmanager
    def stepping(self, movers: Player, last: Tensor | None) -> Iterator[Tensor]:
        """Yield the parameters as z, and put them back if the step fails.

        Parameters of 16 bits that still hold the `last` step's point get back its full precision.
        """
        self.turns = (X, Y) if movers is BOTH else (movers,)
        start = self.parameters.read()
        if last is not None and self.parameters.rounds:
            start = last.where(start == self.parameters.as_stored(last), start)
        self._start = self._base = self._loaded = start
        try:
            yield start
        except BaseException:
            self.parameters.write(start)
            raise
        finally:
            self._start = self._base = self._loaded = self._keeps_the_idle = start.new_empty(0)
            self._unchecked, self.left = [], None

    @property
    def writable(self) -> list[bool]:
        return [flag and p in self.turns for p in (X, Y) for flag in self.trainable[p]]

    def load(self, z: Tensor, final: bool = False) -> None:
        if z is self._loaded:
            return
        later = self.checks_can_wait and not (final or z.is_cpu)
        self.require_finite("the update", z, now=not later)
        # The step is then bound to fail, but until it does no NaN may reach the model's buffers.
        self.parameters.write(
            z.where(z.isfinite().all(), self._base) if later else z, self.writable
        )
        self._loaded = z

    def replace(self, z: Tensor, player: Player, part: Tensor) -> Tensor:
        new = super().replace(z, player, part)
        if z is self._start and player is self.movers:
            self._keeps_the_idle = new
        return new

    def commit(self, z: Tensor) -> None:
        """End the step at z."""
        if self.parameters.rounds:
            self.require_finite("the update, in 16 bits,", self.parameters.as_stored(z))
        if self.ranks and self._projections:  # they alone can fail on one rank after the gradient
            self.ranks.mean(lambda: (z[:0], []), z, 0, 0)
        if self._base is not self._start:
            self.parameters.write(self._start)
            self._loaded = self._start
        if self.ends_round and self._keeps_the_idle is not z:  # a method may then move both
            self.turns = X, Y
        self.load(z, final=True)
        self._confirm()

    def follow_freezing(self, z: Tensor, movers: Player) -> bool:
        """Note which of the movers' parameters are frozen, and tell whether that moved any."""
        flags = {p: self._flags(p) for p in (X, Y) if movers in (p, BOTH)}
        if (trainable := self.trainable | flags) == self.trainable:
            return False
        self.trainable = trainable
        if z is self._base:
            return False
        self._confirm()
        self.parameters.write(self._base)
        self.parameters.write(z, self.writable)
        return True

    def _flags(self, player: Player) -> list[bool]:
        return [leaf.requires_grad for leaf in self.leaves[player]]

    def require_finite(self, what: str, values: Tensor, now: bool = False) -> None:
        """Unless `now`, the check waits for the next one, so that a device is waited for once."""
        self._unchecked.append((what, values))
        if now:
            self._confirm()

    def _confirm(self, *also: Tensor) -> list[float]:
        """Make the checks that are due, and read the numbers in `also` with them."""
        due, self._unchecked = self._unchecked, []
        if not (due or also):
            return []
        numbers = [*(values.sum() if values.ndim else values for _, values in due), *also]
        read = torch.stack([number.to(self._start.device) for number in numbers]).tolist()
        for (what, values), total in zip(due, read, strict=False):
            if not (math.isfinite(total) or values.isfinite().all()):  # a sum alone may overflow
                raise FloatingPointError(f"{what} is not finite (NaN or infinity); {UNCHANGED}")
        return read[len(due) :]

    def constrain(self, player: Player, projection: Projection) -> None:
        self._projections[player] = _EachTensor(self, player, projection)

    def _idle(self, player: Player) -> IdleTensors:
        players = (X, Y) if player is BOTH else (player,)
        idle = tuple(not (used and p in self.turns) for p in players for used in self.used[p])
        known = self._idle_by_player.get(player)
        if known is None or known.flags != idle or known.sizes.device != self._start.device:
            sizes = torch.tensor(self.sizes[player], device=self._start.device)
            mask, total = sizes.new_tensor(idle, dtype=torch.bool), sum(self.sizes[player])
            coordinates = mask.repeat_interleave(sizes, output_size=total) if any(idle) else None
            known = self._idle_by_player[player] = IdleTensors(idle, sizes, coordinates)
        return known

    def _decayed(self, new: Tensor, old: Tensor, player: Player = BOTH) -> Tensor:
        if self.shrinkage is None:
            return new
        loss, mask = (
            self.scale(self.shrinkage, self.part(old, player), player),
            self._idle(player).mask,
        )
        return new - (loss if mask is None else loss.masked_fill_(mask, 0))

    def disturbed(self) -> bool:
        if self.left is None:
            self._confirm()
            return False
        point, trainable = self.left
        (edited,) = self._confirm((self._start != point).any())
        return bool(edited) or trainable != self.trainable[X] + self.trainable[Y]

    def _rebase(self, z: Tensor) -> None:
        if z is not self._loaded:
            self.parameters.write(z)
            self._base = self._loaded = z


class _EachTensor:
    """A player's projection on a flat vector."""

    def __init__(self, oracle: ModelOracle, player: Player, projection: Projection) -> None:
        self._oracle, self._player, self._projection = oracle, player, projection

    def __call__(self, flat: Tensor) -> Tensor:
        oracle, name = self._oracle, f"project_{self._player}"
        shapes = [real_view(leaf).shape for leaf in oracle.leaves[self._player]]
        pieces = zip(flat.clone().split(oracle.sizes[self._player]), shapes, strict=True)
        try:
            found = [returned_like(name, self._projection(v.view(s)), s, flat) for v, s in pieces]
        except BaseException as error:
            if oracle.ranks is None:
                raise
            oracle.ranks.failure = error  # the others are on their way to a reduction
            return flat
        return torch.cat(found)
