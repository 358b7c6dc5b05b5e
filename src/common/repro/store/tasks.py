"""One call of an experiment, and its entry in the cache."""

import copy
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from common.repro import files
from common.repro.publishing.provenance import hardware, now
from common.repro.store import bindings, checkpoints, conditions, loaded, randomness, storage
from common.repro.store.conditions import Conditions
from common.repro.store.fingerprint import Fingerprint
from common.repro.store.surroundings import refresh_memos


@dataclass(frozen=True)
class Task:
    function: Callable[..., object]
    arguments: Mapping[str, Any]
    identity: Fingerprint
    folder: Path  # named by the fingerprint's key
    label: str
    force: bool = False
    assigned: bytes = b""  # the values of the caller's modules that a worker's lack

    @property
    def seed(self) -> int | None:
        seed = self.arguments.get("seed")
        return int(seed) if isinstance(seed, numbers.Integral) else None

    @property
    def device(self) -> str:
        """The kind of device that the argument `device` names, if there is one."""
        return str(self.arguments.get("device", "cpu")).partition(":")[0]

    @property
    def entry(self) -> Path:
        return self.folder / "result.npz"

    def load(self) -> dict[str, Any] | None:
        """The cached ``result``, the ``seconds`` that it took and how it was made, or None."""
        return storage.load(self.entry)

    def compute(self, abandoned: Callable[[], bool] | None = None) -> None:
        """Put the result into the cache. If another process is doing so, wait for it instead."""
        with files.locked(self.folder):
            if self.force:
                checkpoints.discard(self.folder)
            elif self.load() is not None:
                return
            # A worker gets copies, so a function that changes its arguments must get them here too.
            function, arguments = copy.deepcopy((self.function, dict(self.arguments)))
            self._check_code()
            with (
                bindings.assigned(self.assigned),
                isolated(self.seed or 0, self.identity.conditions),
                checkpoints.stored_in(self.folder, abandoned) as attempt,
            ):
                refresh_memos(self.identity.roots, self.assigned, self.identity.conditions)
                try:
                    result = function(**arguments)
                    self._check_code(ran=True)
                    entry = {"result": result, "seconds": attempt.seconds}
                    made = {"finished": now(), "hardware": hardware(self.device)}
                    storage.save(self.entry, entry | {"opening": attempt.opening, "made": made})
                except Exception as error:
                    error.add_note(f"while computing {self.label}")
                    raise
            checkpoints.discard(self.folder)

    def _check_code(self, ran: bool = False) -> None:
        """A worker that starts late, or an import inside the run, may have met a newer file."""
        if edited := loaded.outdated(self.identity.code):
            if ran:
                checkpoints.discard(self.folder)
            raise RuntimeError(
                f"{', '.join(sorted(edited))} was edited during the sweep, so {self.label} is not "
                "kept. Run it again."
            )


def seeds_of(arguments: Mapping[str, Any]) -> set[int]:
    """The argument `seed`, and the items of an argument `seeds`."""
    several: Any = arguments.get("seeds")
    items = [arguments.get("seed"), *(several if np.iterable(several) else ())]
    return {int(seed) for seed in items if isinstance(seed, numbers.Integral)}


@contextmanager
def isolated(seed: int, settings: Conditions | None = None) -> Iterator[None]:
    """Give a task the same conditions in every process, and leave the process as it was."""
    import torch

    state, threads = randomness.get_state(), torch.get_num_threads()
    try:
        with (
            threadpool_limits(1),
            torch.inference_mode(False),
            torch.enable_grad(),
            conditions.applied(settings or {}),
        ):
            torch.set_num_threads(1)
            randomness.seed(seed % 2**32)
            yield
    finally:
        torch.set_num_threads(threads)
        randomness.set_state(state)
