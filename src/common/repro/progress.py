"""Progress of loops that run in kernels and workers, shown by the process that the user watches.

Loops append lines to the file that ``$SADDLEBOOK_PROGRESS`` names, and one thread follows it. So
no progress bar ends up in a notebook that the command line executes.
"""

import json
import os
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

CHANNEL = "SADDLEBOOK_PROGRESS"
_REFRESH_SECONDS = 0.5
_LOG_SECONDS = 30.0
_BAR_STYLE: dict[str, Any] = {
    "bar_format": "{l_bar}{bar}| {n}/{total} [{elapsed}<{remaining}]",
    "leave": False,
    "miniters": 0,  # the clock runs even while a step takes long
    "smoothing": 0,  # steps vary, so the estimate uses all of them
}


@contextmanager
def bar(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Report on a loop: call the yielded function with the number of finished steps."""
    with _display():
        channel, identity, sent = os.environ[CHANNEL], uuid.uuid4().hex, 0.0

        def send(count: int | None) -> None:
            _send(channel, identity, label, count, total)

        def update(count: int) -> None:
            nonlocal sent
            if count == total or time.monotonic() - sent > _REFRESH_SECONDS:
                sent = time.monotonic()
                send(count)

        send(done)
        try:
            yield update
        finally:
            send(None)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


class Relay:
    """Passes on the lines that the loops of one run have written on another machine."""

    def __init__(self) -> None:
        self._channel = os.environ[CHANNEL]
        self._loops: set[str] = set()

    def forward(self, lines: str) -> None:
        for line in lines.splitlines():
            with suppress(ValueError):  # a line that was cut short
                identity, *rest = json.loads(line)
                self._loops.add(identity)
                _send(self._channel, identity, *rest)

    def close(self) -> None:
        for identity in self._loops:
            _send(self._channel, identity, "", None, 0)


@contextmanager
def sent_to(channel: str) -> Iterator[None]:
    """Let the loops in this block write to the file `channel`."""
    os.environ[CHANNEL] = channel
    try:
        yield
    finally:
        os.environ.pop(CHANNEL, None)


def _send(channel: str, identity: str, label: str, count: int | None, total: int) -> None:
    with suppress(OSError), Path(channel).open("a") as file:  # never fail a run over its bar
        file.write(json.dumps([identity, label, count, total]) + "\n")


@contextmanager
def _display() -> Iterator[None]:
    """Show the loops of this process and its children, unless that is being done already."""
    if CHANNEL in os.environ:
        yield
        return
    with tempfile.NamedTemporaryFile("r", prefix="saddlebook-") as file:
        stop = threading.Event()
        follower = threading.Thread(target=_follow, args=(file, stop), daemon=True)
        follower.start()
        try:
            with sent_to(file.name):
                yield
        finally:
            stop.set()
            follower.join()


def _follow(file: TextIO, stop: threading.Event) -> None:
    from tqdm import tqdm

    bars: dict[str, Any] = {}
    terminal = sys.stderr.isatty() and os.get_terminal_size(sys.stderr.fileno()).lines > 0
    in_notebook = "ipykernel" in sys.modules
    loops: dict[str, tuple[str, int, int]] = {}
    logged, width = time.monotonic(), 0
    while not stop.wait(_REFRESH_SECONDS):
        for line in file.readlines():
            with suppress(ValueError):  # a line that was cut short
                identity, label, count, total = json.loads(line)
                loops[identity] = (label, count, total)
                if count is None:
                    del loops[identity]
        summary = " | ".join(f"{label} {count}/{total}" for label, count, total in loops.values())
        if terminal:
            for identity in bars.keys() - loops.keys():
                bars.pop(identity).close()
            for identity, (label, count, total) in loops.items():
                if identity not in bars:
                    bars[identity] = tqdm(desc=label, total=total, initial=count, **_BAR_STYLE)
                bars[identity].update(count - bars[identity].n)
        elif in_notebook:  # Jupyter can rewrite one line, but cannot move between several
            width = max(width, len(summary))
            if width:  # not on stderr, which Jupyter shows in the colour of an error
                print(f"\r{summary:<{width}}", end="", flush=True)
        elif summary and time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            print(summary, file=sys.stderr, flush=True)
    for open_bar in bars.values():
        open_bar.close()
    if width:
        print(f"\r{'':<{width}}\r", end="", flush=True)
