"""A model's parameters as the point that an oracle is asked about: loading, freezing, undoing."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from common.games._game import Projection, returned_like
from common.games._oracle import BOTH, OPPONENT, IdleTensors, Oracle, Player, X, Y
from common.linalg.buffers import Buffers, spare
from common.optim._parameters import FlatParameters, real_view
from common.optim._ranks import Ranks

UNCHANGED = "the parameters and the optimizer's state are as they were before this step"


class ModelOracle(Oracle):
    """Whatever a closure does to the parameters is kept, as it is under torch's optimizers.

    So a point is loaded by adding its difference from the last one, and not by overwriting.
    """

    def __init__(self, x: list[Tensor], y: list[Tensor], ranks: Ranks | None) -> None:
        self.parameters, self.ranks = FlatParameters(x + y), ranks
        self._players = {X: FlatParameters(x), Y: FlatParameters(y)}
        self.sizes = {X: self._players[X].sizes, Y: self._players[Y].sizes}
        self.sizes[BOTH] = self.parameters.sizes
        super().__init__(sum(self.sizes[X]), sum(self.sizes[Y]))
        self.leaves: dict[Player, Any] = {X: x, Y: y, BOTH: x + y}
        # As of each player's last turn, since a closure may freeze a player between its turns.
        self.trainable = {player: self._flags(player) for player in (X, Y)}
        self.used = dict(self.trainable)
        self.shrinkage: tuple[Any, Any] | None = None  # each player's lr times its weight decay
        self.left: tuple[Tensor, list[bool]] | None = None  # the last step's point and `trainable`
        self.checks_can_wait = False  # until the step ends, since the method catches no error
        self.keeps_edits = True
        self.watched = False  # whether the method asks `disturbed`, which needs the last point
        self._buffers = Buffers()
        self._start = self._base = torch.empty(0)
        self._loaded: dict[Player, tuple[Tensor, ...]] = {}  # points whose part the player holds
        self._written: dict[Player, Tensor] = {}  # that part; missing once its edits are handed on
        self._unchecked: list[tuple[str, Tensor]] = []
        self._idle_by_player: dict[Player, IdleTensors] = {}

    def follow_move(self) -> bool:
        """Whether the parameters' device or float type has changed since the last step."""
        if not self.parameters.follow_move():
            return False
        self._buffers = Buffers()
        for player in self._players.values():
            player.follow_move()
        return True

    @contextmanager
    def stepping(self, movers: Player, last: Tensor | None) -> Iterator[Tensor]:
        """Yield the parameters as z, and put them back if the step fails.

        Parameters of 16 bits that still hold the `last` step's point get back its full precision.
        """
        self.turns = (X, Y) if movers is BOTH else (movers,)
        self.parameters.require_same_shapes()
        with self._buffers.in_use():
            start = self.parameters.read()
            if last is not None and self.parameters.rounds:
                start = last.where(start == self.parameters.as_stored(last), start)
            self._start = self._base = start
            self._note_loaded(start, (X, Y))
            try:
                yield start
            except BaseException:
                self.parameters.write(start, self.parameters.unresized())
                raise
            finally:
                self._start = self._base = start.new_empty(0)
                self._loaded, self._written, self._unchecked, self.left = {}, {}, [], None

    def _note_loaded(self, z: Tensor, players: Sequence[Player]) -> None:
        for player in players:
            self._loaded[player], self._written[player] = (z,), self.part(z, player)

    def _holds(self, z: Tensor, player: Player) -> bool:
        return id(z) in map(id, self._loaded[player])

    def replace(self, z: Tensor, player: Player, part: Tensor) -> Tensor:
        new = super().replace(z, player, part)
        if player is not BOTH and self._loaded and self._holds(z, OPPONENT[player]):
            self._loaded[OPPONENT[player]] = z, new  # which saves writing the opponent again
        return new

    @property
    def writable(self) -> list[bool]:
        return [flag and p in self.turns for p in (X, Y) for flag in self.trainable[p]]

    def load(self, z: Tensor, final: bool = False) -> None:
        players = (X, Y) if final and self.ends_round else self.turns
        if not (players := tuple(player for player in players if not self._holds(z, player))):
            return
        later = self.checks_can_wait and not (final or z.is_cpu)
        new = self.part(z, players[0] if len(players) == 1 else BOTH)
        self.require_finite("the update", new, now=not later)
        # The step is then bound to fail, but until it does no NaN may reach the model's buffers.
        safe = z.where(new.isfinite().all(), self._base) if later else z
        for player in players:
            old = self._written.get(player) if self.keeps_edits else None
            self._written[player] = part = self.part(safe, player)
            self._players[player].write(part, self.trainable[player], instead_of=old)
            self._loaded[player] = (z,)

    def commit(self, z: Tensor) -> None:
        """End the step at z."""
        if self.parameters.rounds:
            self.require_finite("the update, in 16 bits,", self.parameters.as_stored(z))
        if self.ranks and self._projections:  # they alone can fail on one rank after the gradient
            self.ranks.mean(lambda: (z[:0], []), z, 0, 0)
        if self._base is self._start:
            self.load(z, final=True)
            self._confirm()
        else:
            self.require_finite("the update", z, now=True)
            self.parameters.write(self.edited(z))

    def edited(self, vector: Tensor, player: Player = BOTH) -> Tensor:
        edits = self._take_edits(player, (X, Y))
        return vector if edits is None else edits.add_(vector)

    def _take_edits(self, player: Player, of: Sequence[Player]) -> Tensor | None:
        """What the closure has done to the players `of`. Their next point must include it."""
        players = (X, Y) if player is BOTH else (player,)
        if not (due := self._written.keys() & players & {*of}):
            return None
        like = self.part(self._start, player)
        edits = torch.empty_like(like) if (out := spare(like)) is None else out
        for own in players:
            part = self.part(edits, own) if player is BOTH else edits
            if own in due:
                self._players[own].less(self._written.pop(own), out=part)
                self._loaded[own] = ()
            else:
                part.zero_()
        return edits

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
        self._note_loaded(self._base, (X, Y))
        self._note_loaded(z, self.turns)
        return True

    def _flags(self, player: Player) -> list[bool]:
        return [leaf.requires_grad for leaf in self.leaves[player]]

    def require_finite(self, what: str, *values: Tensor, now: bool = False) -> None:
        """Unless `now`, the check waits for the next one, so that a device is waited for once."""
        self._unchecked += [(what, each) for each in values]
        if now:
            self._confirm()

    def _confirm(self, *also: Tensor) -> list[float]:
        """Make the checks that are due, and read the numbers in `also` with them."""
        due, self._unchecked = self._unchecked, []
        if not (due or also):
            return []
        numbers = [*(values.sum() if values.ndim else values for _, values in due), *also]
        if self._start.is_cpu:
            read = [number.item() for number in numbers]
        else:
            read = torch.stack([number.to(self._start.device) for number in numbers]).tolist()
        for (what, values), total in zip(due, read, strict=False):
            if not (math.isfinite(total) or values.isfinite().all()):  # a sum alone may overflow
                raise FloatingPointError(f"{what} is not finite (NaN or infinity); {UNCHANGED}")
        return read[len(due) :]

    def constrain(self, player: Player, projection: Projection) -> None:
        self._projections[player] = _EachTensor(self, player, projection)

    def active(self, player: Player) -> list[bool]:
        """Which of the player's tensors take part in this step, as of its last gradient."""
        players = (X, Y) if player is BOTH else (player,)
        return [used and p in self.turns for p in players for used in self.used[p]]

    def _idle(self, player: Player) -> IdleTensors:
        idle = tuple(not flag for flag in self.active(player))
        known = self._idle_by_player.get(player)
        if known is None or known.flags != idle or known.sizes.device != self._start.device:
            sizes = torch.tensor(self.sizes[player], device=self._start.device)
            mask, total = sizes.new_tensor(idle, dtype=torch.bool), sum(self.sizes[player])
            coordinates = mask.repeat_interleave(sizes, output_size=total) if any(idle) else None
            known = self._idle_by_player[player] = IdleTensors(idle, sizes, coordinates)
        return known

    def _decayed(self, new: Tensor, old: Tensor, player: Player = BOTH) -> Tensor:
        if self.shrinkage is None and not self.constrained:
            return new
        old = self.part(old, player)
        if (
            edits := self._take_edits(player, self.turns)
        ) is not None:  # to be decayed and projected too
            new, old = torch.add(new, edits, out=spare(new)), edits.add_(old)
        if self.shrinkage is None:
            return new
        loss, mask = self.scale(self.shrinkage, old, player), self._idle(player).mask
        return torch.sub(new, loss if mask is None else loss.masked_fill_(mask, 0), out=loss)

    def disturbed(self) -> bool:
        self.watched = True
        if self.left is None:
            self._confirm()
            return False
        point, trainable = self.left
        edits = [] if point is self._start else [(self._start != point).any()]
        return any(self._confirm(*edits)) or trainable != self.trainable[X] + self.trainable[Y]

    def _rebase(self, z: Tensor) -> None:
        if not (self._holds(z, X) and self._holds(z, Y)):
            self.parameters.write(z)
            self._base = z
            self._note_loaded(z, (X, Y))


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
