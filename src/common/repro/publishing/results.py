"""A folder of results, to which each notebook adds its own all at once."""

import csv
import dataclasses
import json
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from common.repro import files
from common.repro.claims import ClaimRow
from common.repro.errors import SettingError
from common.repro.publishing.tables import Table, from_csv_cell
from common.repro.settings.options import Options

FORMAT = 1  # of manifest.json, and of the folder that it describes
_COLUMNS = [field.name for field in dataclasses.fields(ClaimRow)]


class Results:
    def __init__(self, results_dir: Path, profile: str) -> None:
        self.folder = results_dir / profile
        self.profile = profile
        self.index = self.folder / "index.html"
        self._manifest, self._claims = self.folder / "manifest.json", self.folder / "claims.csv"

    @classmethod
    def of(cls, options: Options, profile: str) -> "Results":
        """Where a run writes."""
        return cls(options.results_dir, profile if options.records.computes else "recorded")

    def page(self, notebook: str) -> Path:
        return self.folder / "notebooks" / f"{notebook}.html"

    def entries(self) -> dict[str, Any]:
        """What the manifest says of each notebook."""
        try:
            manifest = json.loads(self._manifest.read_bytes())
            if manifest["format"] == FORMAT:
                return {name: dict(entry) for name, entry in manifest["notebooks"].items()}
        except FileNotFoundError:
            return {}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            warnings.warn(f"{self._manifest} is damaged and will be rebuilt: {error}", stacklevel=2)
            return {}
        raise SettingError(
            f"{self._manifest} has format {manifest['format']}, but this version of Saddlebook "
            f"writes format {FORMAT}: choose another results folder"
        )

    def claims(self) -> list[dict[str, str]]:
        """The rows of claims.csv."""
        if not self._claims.exists():
            return []
        csv.field_size_limit(max(csv.field_size_limit(), self._claims.stat().st_size))
        with self._claims.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = [{"rule": ""} | row for row in csv.DictReader(file)]  # an optional column
        whole = [row for row in rows if all(row.get(column) is not None for column in _COLUMNS)]
        if len(whole) < len(rows):
            warnings.warn(f"{self._claims} has damaged rows, which are left out", stacklevel=2)
        return [{column: from_csv_cell(row[column]) for column in _COLUMNS} for row in whole]

    def publish(
        self,
        notebook: str,
        contents: Mapping[str, bytes],
        claims: Iterable[ClaimRow],
        entry: Mapping[str, Any],
    ) -> None:
        """Replace a notebook's files, claims and entry, and keep those of the other notebooks."""
        with files.locked(self.folder):
            entries = self.entries()
            before = _listed_files(entries)
            entries[notebook] = {**entry, "files": sorted(contents)}
            rows = [row for row in self.claims() if row["notebook"] != notebook]
            rows += [dataclasses.asdict(claim) for claim in claims]
            rows.sort(key=lambda row: row["notebook"])
            table = Table(_COLUMNS, [[row[column] for column in _COLUMNS] for row in rows])
            files.write_all(
                {
                    **{self.folder / name: content for name, content in contents.items()},
                    self._claims: table.csv().encode(),
                    self._manifest: self._manifest_of(entries),
                }
            )
            self.page(notebook).unlink(missing_ok=True)  # it shows an earlier run
            dropped = before - _listed_files(entries)
            for path in self.folder.glob("*/*"):
                if path.relative_to(self.folder).as_posix() in dropped:
                    path.unlink()

    def amend(self, notebook: str, **fields: Any) -> None:
        with files.locked(self.folder):
            entries = self.entries()
            entries[notebook] |= fields
            files.write_all({self._manifest: self._manifest_of(entries)})

    def take_over(self, other: "Results", notebook: str) -> None:
        """Publish here what a notebook has published in `other`, but for its networks."""
        entry = other.entries()[notebook]
        names = [name for name in entry["files"] if not name.startswith("models/")]
        contents = {name: (other.folder / name).read_bytes() for name in names}
        rows: list[Any] = [row for row in other.claims() if row["notebook"] == notebook]
        self.publish(notebook, contents, [ClaimRow(**row) for row in rows], entry)
        files.write_all({self.page(notebook): other.page(notebook).read_bytes()})

    def _manifest_of(self, entries: Mapping[str, Any]) -> bytes:
        notebooks = dict(sorted(entries.items()))
        manifest = {"format": FORMAT, "profile": self.profile, "notebooks": notebooks}
        return f"{json.dumps(manifest, indent=2)}\n".encode()


def _listed_files(entries: Mapping[str, Any]) -> set[str]:
    return {name for entry in entries.values() for name in entry.get("files", [])}
