"""A paper's methods, and those that a reader enters beside them."""

import dataclasses
from collections.abc import Collection, Hashable, Iterator, Mapping, MutableMapping
from typing import Any

import pandas as pd


class LineUp(MutableMapping[str, Any]):
    """Methods by name. More can be added, but a name of the paper's always means its method.

    >>> from common.methods import GDA, Extragradient
    >>> LineUp({"EG": Extragradient(0.5)}) | {"Mine": GDA(0.1, alternating=True)}
    EG    Extragradient(lr=0.5)
    Mine  GDA(lr=0.1, alternating=True)
    """

    def __init__(self, papers: Mapping[str, Any]) -> None:
        self._papers = dict(papers)
        self.added: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        return (self._papers | self.added)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._papers | self.added)

    def __len__(self) -> int:
        return len(self._papers) + len(self.added)

    def __setitem__(self, name: str, entry: Any) -> None:
        self._check_is_free(name)
        self.added[name] = entry

    def __delitem__(self, name: str) -> None:
        self._check_is_free(name)
        del self.added[name]

    def __or__(self, more: Mapping[str, Any]) -> "LineUp":
        joined = LineUp(self._papers)
        joined.update({**self.added, **more})
        return joined

    def __repr__(self) -> str:
        width = max(map(len, map(str, self)), default=0)
        return "\n".join(f"{name:{width}}  {_as_code(entry)}" for name, entry in self.items())

    def _check_is_free(self, name: str) -> None:
        if name in self._papers:
            raise ValueError(
                f"{name!r} stays as it is, since verdicts rest on it. Enter your version beside it "
                f"under another name, such as 'My {name}'."
            )


def _as_code(value: Any) -> str:
    """`repr`, without the fields that have their defaults."""
    if isinstance(value, tuple):
        return f"({', '.join(map(_as_code, value))})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_as_code(item)}" for key, item in value.items()) + "}"
    if not dataclasses.is_dataclass(value):
        return repr(value)
    given = [
        f"{field.name}={code}"
        for field in dataclasses.fields(value)
        if field.repr and (code := _as_code(getattr(value, field.name))) != _as_code(field.default)
    ]
    return f"{type(value).__name__}({', '.join(given)})"


def without(names: Collection[str], value: Any) -> Any:
    """The evidence, less every entry, row and column that is labelled with one of the names."""

    def kept(key: Hashable) -> bool:
        labels = key if isinstance(key, tuple) else (key,)
        return not any(isinstance(label, str) and label in names for label in labels)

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
