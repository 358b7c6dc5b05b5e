"""Anderson mixing on top of any training loop."""

from typing import Any

import torch

from common import _checks
from common._state import export_state, import_state, snapshot, structure
from common.linalg.anderson import mixing
from common.optim._closure import full_precision
from common.optim._parameters import FlatParameters, collect


class AndersonMixer:
    """Treat whatever changes `params` between two calls of `step` as a fixed-point map, and mix it.

    The arguments are those of `methods.GDAAM`, but the ridge defaults to 1: without one, mixing
    fits minibatch noise and training stops. Pass `ridge=0` for a deterministic loop. The tables
    take `2 * table_size` copies of the parameters, allocated at once.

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

    @torch.no_grad()
    def step(self) -> None:
        """Mix. Call it after the loop's own optimizer steps.

        Parameters that are not finite raise `FloatingPointError`, and nothing is changed.
        """
        table, point = dict(self._table), self._table["written"]
        residual = self._parameters.read().sub_(point)
        if not _checks.all_finite(residual):
            raise FloatingPointError(
                "the parameters are not finite (NaN or infinity); the mixer has changed nothing"
            )
        with full_precision(point.device):
            table["written"] = self._mixing.step(table, point, residual)
        # GAN loops often leave a player frozen between its turns. One that never moves has only
        # zeros in the table, and stays where it is.
        self._parameters.write(table["written"])
        self._table = table

    def state_dict(self) -> dict[str, Any]:
        """A snapshot that `torch.load(weights_only=True)` can read."""
        return snapshot(export_state(self._table, self._layout()))

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        like = self._parameters.tensors[0]
        self._table = import_state("state_dict", state_dict, self._layout(), like)

    def _layout(self) -> dict[str, Any]:
        return structure(self._mixing) | {
            "type": "AndersonMixer",
            "shapes": self._parameters.shapes,
        }
