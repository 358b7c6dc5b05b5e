"""Loops that survive being killed."""

import operator
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from common.repro import progress
from common.repro.store import opened, randomness, storage

INTERVAL_SECONDS = 30.0


@dataclass
class Attempt:
    """One attempt at a run: where its loops keep their checkpoints, and how far it has come."""

    folder: Path
    abandoned: Callable[[], bool] | None = None  # whether nobody waits for the result any more
    files: opened.Files = field(default_factory=dict)  # that it has read so far
    data_dir: Path = Path()
    started: float = field(default_factory=time.perf_counter)
    # A loop is known by the steps of the loops around it and by its turn within the innermost.
    position: tuple[int, ...] = ()
    turn: int = 0

    @property
    def seconds(self) -> float:
        """The time spent so far, with that of the earlier attempts whose work was resumed."""
        return time.perf_counter() - self.started


_attempt: ContextVar[Attempt | None] = ContextVar("attempt", default=None)


@contextmanager
def stored_in(folder: Path, *details: Any) -> Iterator[Attempt]:
    """Let the `resumable` loops in this block keep their checkpoints in `folder`."""
    attempt = Attempt(folder, *details)
    token = _attempt.set(attempt)
    try:
        yield attempt
    finally:
        _attempt.reset(token)


def current_folder() -> Path | None:
    """The cache's folder for the run that is being computed, if there is one."""
    return attempt.folder if (attempt := _attempt.get()) else None


def found(folder: Path) -> list[Path]:
    return sorted(folder.glob("checkpoint-*.npz"))


def discard(folder: Path) -> None:
    for path in found(folder):
        path.unlink(missing_ok=True)


def resumable(
    steps: int,
    *,
    save: Callable[[], Any],
    load: Callable[[Any], object],
    label: str = "steps",
) -> Iterator[int]:
    """Count like ``range(steps)``, with a progress bar, from the last checkpoint if there is one.

    Inside `Notebook.run` or `Notebook.sweep`, what `save` returns is stored between two steps
    every half minute, with the state of the global random generators. When the run is started
    again, `load` gets it back before the first remaining step. Elsewhere nothing is stored.

    Args:
        steps: The length of the loop.
        save: Returns all that the loop needs in order to go on.
        load: Takes what `save` returned, and restores it.
        label: The progress bar's text.

    >>> state = {"total": 0}
    >>> for step in resumable(4, save=lambda: state, load=state.update):
    ...     state["total"] += step
    >>> state
    {'total': 6}
    """
    steps, attempt = operator.index(steps), _attempt.get()  # NumPy's integers are not JSON
    loop = range(steps) if attempt is None else _checkpointed(attempt, steps, save, load)
    remaining = iter(loop)
    first = next(remaining, None)
    if first is None:
        return
    with progress.bar(str(label), steps, first) as update:
        yield first
        for step in remaining:
            update(step)
            yield step


def _checkpointed(
    attempt: Attempt, steps: int, save: Callable[[], Any], load: Callable[[Any], object]
) -> Iterator[int]:
    from common._deferred_copies import deferring_copies  # it loads torch

    outer, turn = attempt.position, attempt.turn
    path = attempt.folder / f"checkpoint-{'-'.join(map(str, (*outer, turn)))}.npz"
    start = 0
    checkpoint = storage.load(path, restore_devices=True)
    if checkpoint and not opened.changed(checkpoint.get("files", {}), attempt.data_dir):
        load(checkpoint["state"])
        randomness.set_state(checkpoint["random"])
        start = checkpoint["step"]
        attempt.files.update(checkpoint.get("files", {}))
        attempt.started = min(attempt.started, time.perf_counter() - checkpoint["seconds"])
    del checkpoint  # or it would stay in memory for the whole loop
    due = time.monotonic() + INTERVAL_SECONDS
    try:
        for step in range(start, steps):
            if attempt.abandoned and attempt.abandoned():
                raise InterruptedError("the run was abandoned")
            attempt.position, attempt.turn = (*outer, turn, step), 0
            yield step
            now = time.monotonic()
            # The end of a long loop is saved too, since long work may follow it.
            if now >= due or (step + 1 == steps and path.exists()):
                with deferring_copies():
                    _write(path, save(), step + 1, attempt)
                # A state that takes more than a second to write is written less often.
                due = time.monotonic() + INTERVAL_SECONDS * max(1.0, time.monotonic() - now)
    finally:
        attempt.position, attempt.turn = outer, turn + 1


def _write(path: Path, state: Any, step: int, attempt: Attempt) -> None:
    so_far = {"step": step, "seconds": attempt.seconds, "files": dict(attempt.files)}
    storage.save(path, {"state": state, "random": randomness.get_state(), **so_far})
