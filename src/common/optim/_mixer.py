"""Anderson mixing on top of any training loop."""

import math
from typing import Any

import torch

from common._state import export_state, import_state, moved, snapshot, structure
from common.linalg.anderson import FIRM_RIDGE, Table, mixing
from common.linalg.buffers import Buffers, spare
from common.optim._closure import full_precision
from common.optim._parameters import FlatParameters, collect

_JUMP = 10  # times the largest recent step
_MEMORY = 0.9


class AndersonMixer:
    """Treat whatever changes `params` between two calls of `step` as a fixed-point map, and mix it.

    The arguments are those of `methods.GDAAM`, but the ridge defaults to 1: without one, mixing
    fits minibatch noise and training stops. Pass `ridge=0` for a deterministic loop. The tables
    take `2 * table_size` copies of the parameters, allocated at once.

    A frozen parameter stays put. A change ten times larger than the recent steps, as from loading
    weights, is kept as it is, and the table starts again.

    Args:
        params: The tensors to mix, such as ``model.parameters()``.
        table_size, restart, ridge, damping: As in `methods.GDAAM`.

    >>> w = torch.zeros(1, dtype=torch.float64, requires_grad=True)
    >>> optimizer, mixer = torch.optim.SGD([w], lr=0.01), AndersonMixer([w], ridge=0)
    >>> for _ in range(2):
    ...     optimizer.zero_grad()
    ...     ((w - 3) ** 2).sum().backward()
    ...     optimizer.step()
    ...     mixer.step()
    >>> round(w.item(), 9)
    3.0
    """

    def __init__(
        self,
        params: Any,
        table_size: int = 100,
        *,
        restart: bool = True,
        ridge: float = 1.0,
        damping: float = 1.0,
    ) -> None:
        self._mixing = mixing(table_size, restart, ridge, damping)
        self._parameters = FlatParameters(collect("params", params))
        point = self._parameters.read()
        self._table = self._mixing.new_table(point) | {"written": point}
        self._buffers = Buffers()

    @torch.no_grad()
    def step(self) -> None:
        """Mix. Call it after the loop's own optimizer steps.

        Parameters that are not finite raise `FloatingPointError`, and nothing is changed.
        """
        with self._buffers.in_use():
            self._step()

    def _step(self) -> None:
        if self._parameters.follow_move():
            self._buffers = Buffers()
            self._table = moved(self._table, self._parameters.like)
        table, point = dict(self._table), self._table["written"]
        parameters, firm = self._parameters, self._mixing.ridge >= FIRM_RIDGE
        residual = parameters.less(point, out=spare(point))
        pieces = [*residual.split(parameters.sizes)]
        if not firm and "point" in table:  # then the mixer's own leap may explain a large residual
            pieces.append(point - table["point"])
        lengths = torch.stack(torch._foreach_norm(pieces)).tolist()  # one wait for the device
        changes, leap = lengths[: len(parameters.sizes)], sum(lengths[len(parameters.sizes) :])
        if not (math.isfinite(sum(changes)) or residual.isfinite().all()):
            raise FloatingPointError(
                "the parameters are not finite (NaN or infinity); the mixer has changed nothing"
            )
        if _is_a_jump(table, math.hypot(*changes), leap):
            self._mixing.empty(table)
            self._table = table | {"written": parameters.read()}
            return
        with full_precision(point.device):
            mixed = table["written"] = self._mixing.step(table, point, residual)
        # GAN loops leave a player frozen between its turns, so the flag alone does not tell.
        # Without a firm ridge, a residual of zero may also be a point on the way.
        moves = [
            change > 0 or not (firm or (isinstance(p, torch.nn.Parameter) and not p.requires_grad))
            for change, p in zip(changes, parameters.tensors, strict=True)
        ]
        parameters.write(mixed, moves)
        if parameters.rounds or not all(moves):
            table["written"] = parameters.read()
        self._table = table

    def state_dict(self) -> dict[str, Any]:
        """A snapshot that `torch.load(weights_only=True)` can read."""
        return snapshot(export_state(self._table, self._layout()))

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        like = self._parameters.like
        self._table = import_state("state_dict", state_dict, self._layout(), like, self._table)

    def _layout(self) -> dict[str, Any]:
        return structure(self._mixing) | {
            "type": "AndersonMixer",
            "shapes": self._parameters.shapes,
        }


def _is_a_jump(table: Table, change: float, leap: float) -> bool:
    """Whether the loop's step cannot explain `change`. The table notes what steps are like."""
    size, gain = table.get("recent_size", 0.0), table.get("recent_gain")
    ratio = change / (size + leap) if size + leap else None
    if ratio is not None and gain is not None and ratio > _JUMP * max(1.0, gain):
        del table["recent_size"], table["recent_gain"]
        return True
    table["recent_size"] = max(change, _MEMORY * size)
    if ratio is not None:
        table["recent_gain"] = max(ratio, _MEMORY * (gain or 0.0))
    return False
