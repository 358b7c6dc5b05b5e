"""The losses and samples of a long run, written for TensorBoard if it is installed."""

import importlib.util
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from common.repro.store import checkpoints

INTERVAL_SECONDS = 20.0


def watched(steps: Iterable[int], label: str, look: Callable[[], dict[str, Any]]) -> Iterator[int]:
    """Pass on `steps`, and between two of them now and then write what `look` returns.

    That is the "step", and other numbers and batches of images in [0, 1] by name. They go to
    ``tensorboard/`` in the cache. A short run writes nothing, and nor does one outside
    `Notebook.run` and `Notebook.sweep`.
    """
    folder = checkpoints.current_folder()
    if folder is None or importlib.util.find_spec("tensorboard") is None:
        yield from steps
        return
    name = re.sub(r"[^\w.-]+", "_", f"{label}-{folder.name[:6]}")
    writer, due = None, time.monotonic() + INTERVAL_SECONDS
    with ExitStack() as opened:
        for turn in steps:
            yield turn
            if time.monotonic() < due:
                continue
            from torch.utils.tensorboard import SummaryWriter
            from torchvision.utils import make_grid

            seen = look()
            step = seen.pop("step")
            if writer is None:  # a resumed run replaces what came after its checkpoint
                writer = SummaryWriter(folder.parent / "tensorboard" / name, purge_step=step)
                opened.enter_context(writer)
            for tag, value in seen.items():
                if getattr(value, "ndim", 0) == 4:
                    writer.add_image(tag, make_grid(value.cpu()), step)
                else:
                    writer.add_scalar(tag, float(value), step)
            writer.flush()
            due = time.monotonic() + INTERVAL_SECONDS
