"""The parameters of a run, as a notebook sees them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from common.repro.errors import unknown
from common.repro.publishing.tables import Table
from common.repro.settings.profiles import Parameter


class Parameters:
    """Read-only attributes, which display as a table beside the paper profile's values."""

    _table: Table

    def __init__(self, values: Mapping[str, Any], declared: Mapping[str, Parameter]) -> None:
        rows = [
            [name, str(value), str(declared[name].values["paper"]), declared[name].help]
            for name, value in without_folders(values).items()
        ]
        vars(self).update(values, _table=Table(["parameter", "value", "paper", "meaning"], rows))

    def __getattr__(self, name: str) -> Any:
        names = [key for key in vars(self) if not key.startswith("_")]
        raise AttributeError(str(unknown("parameter", name, names)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"set {name} in `overrides`, where it is checked and recorded")

    def __repr__(self) -> str:
        return self._table.plain()

    def _repr_html_(self) -> str:
        return self._table.html()


def without_folders(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values as they may be published: of a path on this machine, only its last part."""
    return {
        name: Path(value).name if isinstance(value, str) and Path(value).is_absolute() else value
        for name, value in values.items()
    }
