"""What a verdict rests on: the paper's own runs, whatever else a reader has put beside them."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Labels = tuple[Hashable, ...]
# By the name of a piece of evidence, then by labels in its keys: a method, or arguments by name.
PapersRuns = Mapping[str, Mapping[Any, Any]]
ArgumentsOf = Callable[[Any], Mapping[str, Any] | None]


class Departure(NamedTuple):
    """A way in which a run is not the paper's, with the labels of what it concerns."""

    labels: Labels
    words: str


def labels(key: Hashable) -> Labels:
    return key if isinstance(key, tuple) else (key,)


def compare(
    papers: PapersRuns, evidence: Mapping[str, Any], arguments_of: ArgumentsOf
) -> tuple[list[Departure], set[str]]:
    """The paper's runs that are missing or were made otherwise, and the names of added ones."""
    departures, seen, known = [], set[Hashable](), set[Hashable]()
    for name in [name for name in papers if name in evidence]:  # an older notebook gives fewer
        runs = dict(_runs(evidence[name], arguments_of))
        seen.update(*runs)
        for key, wanted in papers[name].items():
            where, title = (name, *labels(key)), ", ".join(map(str, labels(key)))
            matches = {path: used for path, used in runs.items() if _within(labels(key), path)}
            known.update(*matches)
            if not matches:
                departures.append(Departure(where, f"the run lacks {title}"))
            for used in matches.values():
                departures += [Departure(where, f"{title} {how}") for how in _changes(used, wanted)]
    return departures, {label for label in seen - known if isinstance(label, str)}


def without(names: Collection[str], value: Any) -> Any:
    """The evidence, less every entry, row and column that is labelled with one of the names."""

    def kept(key: Hashable) -> bool:
        return not any(isinstance(label, str) and label in names for label in labels(key))

    if not names:
        return value
    if isinstance(value, Mapping):
        return {key: without(names, item) for key, item in value.items() if kept(key)}
    if isinstance(value, list):
        return [without(names, item) for item in value]
    if isinstance(value, pd.DataFrame):
        rows = [kept(row) for row in value.itertuples(index=False, name=None)]
        value = value.loc[rows, [kept(column) for column in value.columns]]
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.loc[[kept(key) for key in value.index]]
    return value


def _runs(
    value: Any, arguments_of: ArgumentsOf, path: Labels = ()
) -> Iterator[tuple[Labels, Mapping[str, Any]]]:
    """The arguments of each run in nested mappings. A line-up gives its methods."""
    if (arguments := arguments_of(value)) is not None:
        yield path, arguments
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _runs(item, arguments_of, path + labels(key))
    else:
        yield path, {"method": value}


def _within(part: Labels, path: Labels) -> bool:
    return any(path[first : first + len(part)] == part for first in range(len(path)))


def _changes(used: Mapping[str, Any], wanted: Any) -> Iterator[str]:
    for name, value in (wanted if isinstance(wanted, dict) else {"method": wanted}).items():
        found: Any = used.get(name)
        if not np.array_equal(found, value):
            arrays = isinstance(found, np.ndarray) or isinstance(value, np.ndarray)
            yield f"has other {name}" if arrays else f"has {name} = {found}, not {value}"
