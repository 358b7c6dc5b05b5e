"""The notebooks' records, cache and workers, for a program that is no notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from common.repro.running.workers import Workers
from common.repro.settings.options import Options
from common.repro.store.sweeps import Store, source_note

Sweep = Callable[..., dict[Any, Any]]


@contextmanager
def sweeping(force: bool = False, given: Sweep | None = None) -> Iterator[Sweep]:
    """The `given` sweep of a notebook, or one like it with the options of the environment."""
    if given:
        if force:
            raise ValueError('with sweep=nb.sweep, set options = {"force": True} in the first cell')
        yield given
        return
    options = Options.checked(force=force)
    with closing(Workers(options.at_once())) as workers:
        store = Store(options, workers)
        yield store.sweep
    if note := source_note(store.answers):
        print(f"{note} Their seconds are that machine's.", file=sys.stderr)
