"""The notebooks' records, cache and workers, for a program that is no notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from common.repro.running.workers import Workers
from common.repro.settings.options import Options
from common.repro.store.sweeps import Store, source_note


@contextmanager
def sweeping(force: bool = False) -> Iterator[Callable[..., dict[Any, Any]]]:
    """A function like `Notebook.sweep`, with the options that the environment sets."""
    options = Options.checked(force=force)
    with closing(Workers(options.at_once())) as workers:
        store = Store(options, workers)
        yield store.sweep
    if note := source_note(store.answers):
        print(f"{note} Their seconds are that machine's.", file=sys.stderr)
