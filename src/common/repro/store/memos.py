"""A `functools.cache` knows its function's arguments, but not the values and files that it read."""

import functools
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from common.repro.store import opened
from common.repro.store.descriptions import Describer

Memo = type(functools.cache(int))

_filled: WeakKeyDictionary[Any, tuple[object, opened.Files]] = WeakKeyDictionary()
_misses: WeakKeyDictionary[Any, int] = WeakKeyDictionary()  # as the last run left them


def of_modules(modules: Iterable[str]) -> list[Any]:
    """The memos that these modules and their classes hold."""
    held = [
        each for name in modules if name in sys.modules for each in vars(sys.modules[name]).values()
    ]
    held += [each for owner in held if isinstance(owner, type) for each in vars(owner).values()]
    return [each for each in held if isinstance(each, Memo)]


@contextmanager
def refreshed(
    memos: Iterable[Any], values: object, files: opened.Files, data_dir: Path
) -> Iterator[None]:
    """Around a run, which depends on `values` and reads `files`.

    A memo that was filled from other values or files is emptied. If one answers the run, the files
    from which it was filled are among the run's.
    """
    before = {}
    for memo in memos:
        inputs = values, Describer(in_module=True).describe(memo)
        known = _misses.get(memo) == memo.cache_info().misses  # or a cell has called it since
        if not known or _filled[memo][0] != inputs or opened.changed(_filled[memo][1], data_dir):
            memo.cache_clear()
            _filled[memo] = inputs, {}
        before[memo] = memo.cache_info()
    try:
        yield
    finally:
        for memo in [memo for memo in before if memo.cache_info().hits > before[memo].hits]:
            files |= _filled[memo][1]
        for memo in [memo for memo in before if memo.cache_info().misses > before[memo].misses]:
            _filled[memo][1].update(files)
        _misses.update({memo: memo.cache_info().misses for memo in before})
