"""The notebooks' records, cache and workers, for a program that is no notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

from common.repro.records.folder import Records
from common.repro.records.recorder import Recorder, origin
from common.repro.running.workers import Workers
from common.repro.settings.options import Options
from common.repro.store.cache import Cache


@contextmanager
def sweeping() -> Iterator[Callable[..., dict[Any, Any]]]:
    """A function like `Notebook.sweep`, with the options that the environment sets."""
    options = Options.checked()
    with _script_not_rerun(), closing(Workers(options.at_once())) as workers:
        cache = Cache(options.results_dir / "cache", workers)
        recorder = Recorder(cache, Records(options.results_dir))
        yield recorder.sweep
    if used := recorder.used.values():
        print(
            f"{len(used)} runs come from records made {origin(used)}. "
            "Their seconds are that machine's.",
            file=sys.stderr,
        )


@contextmanager
def _script_not_rerun() -> Iterator[None]:
    """A new process runs its parent's script again, unless that calls itself `__main__`.

    Workers are sent what the script defines, so they can do without, and it needs no guard.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
