"""How a notebook says what it will need, before it runs.

A profile file may begin with ``needs = "package.module:function"``. The function is called as
``function(parameters, data_dir, device)`` and returns `Needs`. Every run calls it first, so it must
be quick, and it must neither download nor write.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial


@dataclass(frozen=True)
class Work:
    """`runs` alike runs of `steps` steps each. The sizes are those of one run.

    Only a dry run calls `start`, and then times a few calls of what it returns. It must work
    without the data, on made-up inputs of the same shape.
    """

    label: str
    runs: int
    steps: float
    start: Callable[[], Callable[[], object]]
    host_bytes: int = 0  # beyond what Python and torch take
    device_bytes: int = 0  # on the host too if the device is the CPU
    checkpoint_bytes: int = 0
    on_device: bool = True  # False for work that stays on the CPU whatever the device


@dataclass(frozen=True)
class Needs:
    work: Sequence[Work] = ()
    missing: Sequence[str] = ()  # data that the user must fetch, and how; these stop a run
    downloads: Sequence[str] = ()  # data that is missing, and that the run will fetch
    download_bytes: int = 0
    fetch: Sequence[Callable[[], object]] = ()  # a real run calls these before any notebook


def loop(
    label: str, runs: int, steps: float, take: Callable[[int], object], batch: int = 50
) -> Work:
    """`take(n)` takes n steps, on the CPU. A timed call takes `batch` of them."""
    return Work(label, runs, steps / batch, lambda: partial(take, batch), on_device=False)
