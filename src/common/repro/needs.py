"""How a notebook may say what it will need, before it runs.

A profile file may begin with ``needs = "package.module:function"``. The function is called as
``function(parameters, data_dir, device)`` and returns `Needs`. Every run calls it first, so it must
be quick, allocate nothing large, and neither download nor write.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Work:
    """`runs` alike runs. The sizes are those of one run.

    A long loop also gives its `steps`, and a function to `start` it, which returns the step. Only a
    dry run calls that, once it knows that the memory suffices, and then times a few steps. It must
    work without the data, on made-up inputs of the same shape.
    """

    label: str
    runs: int
    steps: float = 0
    start: Callable[[], Callable[[], object]] | None = None
    host_bytes: int = 0  # beyond what Python and torch take
    device_bytes: int = 0  # on the host too if the device is the CPU
    checkpoint_bytes: int = 0
    result_bytes: int = 0  # on disk, and with those of the other runs in the notebook's memory
    on_device: bool = True  # False for work that stays on the CPU whatever the device


@dataclass(frozen=True)
class Needs:
    work: Sequence[Work] = ()
    missing: Sequence[str] = ()  # data that the user must fetch, and how; these stop a run
    downloads: Sequence[str] = ()  # data that is missing, and that the run will fetch
    download_bytes: int = 0
    fetch: Sequence[Callable[[], object]] = ()  # a real run calls these before any notebook
