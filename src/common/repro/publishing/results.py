"""A folder of results, to which each notebook adds its own all at once.

The manifest holds the verdicts. claims.csv is written from it, so a spreadsheet can do it no harm.
In a notebook's entry, `seconds` is its wall time, and `runs.seconds` is what each experiment took
when it was computed, even if this run found it in the cache.
"""

import csv
import dataclasses
import json
import warnings
from collections.abc import Collection, Iterable, Mapping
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
        drawn = "verified" if options.records.verifies else "recorded"
        return cls(options.results_dir, profile if options.records.computes else drawn)

    def page(self, notebook: str) -> Path:
        return self.folder / "notebooks" / f"{notebook}.html"

    def entries(self) -> dict[str, Any]:
        """What the manifest says of each notebook."""
        return self._read()[0]

    def claims(self) -> list[dict[str, str]]:
        """The rows of claims.csv."""
        rows = self._read()[1]
        return self._claims_from_csv() if rows is None else rows

    def would_lose(self, notebook: str, contents: Collection[str], claims: Collection[str]) -> bool:
        """Whether the notebook has published any file or claim but these."""
        names = self.entries().get(notebook, {}).get("files", [])
        ids = [row["id"] for row in self.claims() if row["notebook"] == notebook]
        return not {*names, *ids} <= {*contents, *claims}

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
                    self._manifest: self._manifest_of(entries, rows),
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
            files.write_all({self._manifest: self._manifest_of(entries, self.claims())})

    def take_over(self, other: "Results", notebook: str) -> None:
        """Publish here what a notebook has published in `other`, but for networks and PDFs.

        Those are large, and each clone would hold every version of them.
        """
        entry = other.entries()[notebook]
        names = [name for name in entry["files"] if not name.endswith((".pt", ".pdf"))]
        contents = {name: (other.folder / name).read_bytes() for name in names}
        rows: list[Any] = [row for row in other.claims() if row["notebook"] == notebook]
        self.publish(notebook, contents, [ClaimRow(**row) for row in rows], entry)
        files.write_all({self.page(notebook): other.page(notebook).read_bytes()})

    def _read(self) -> tuple[dict[str, Any], list[dict[str, str]] | None]:
        """The manifest's entries, and its claims if it has them."""
        try:
            manifest = json.loads(self._manifest.read_bytes())
            if manifest["format"] == FORMAT:
                entries = {name: dict(entry) for name, entry in manifest["notebooks"].items()}
                rows = manifest.get("claims")
                return entries, rows and [vars(ClaimRow(**row)) for row in rows]
        except FileNotFoundError:
            return {}, None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            warnings.warn(f"{self._manifest} is damaged and will be rebuilt: {error}", stacklevel=3)
            return {}, None
        raise SettingError(
            f"{self._manifest} has format {manifest['format']}, but this version of Saddlebook "
            f"writes format {FORMAT}: choose another results folder"
        )

    def _claims_from_csv(self) -> list[dict[str, str]]:
        """For a manifest that is lost, or from before it held the claims."""
        if not self._claims.exists():
            return []
        csv.field_size_limit(max(csv.field_size_limit(), self._claims.stat().st_size))
        try:
            with self._claims.open(encoding="utf-8-sig", newline="") as file:
                rows: list[Any] = [
                    {k: from_csv_cell(v) for k, v in row.items()} for row in csv.DictReader(file)
                ]
            return [vars(ClaimRow(**row)) for row in rows if any(row.values())]
        except (UnicodeError, csv.Error, TypeError, AttributeError):
            raise SettingError(
                f"{self._claims} is the only copy of its verdicts, and cannot be read. Save it as "
                f"UTF-8, with commas and the columns {', '.join(_COLUMNS)}. Or move it away."
            ) from None

    def _manifest_of(self, entries: Mapping[str, Any], claims: list[dict[str, str]]) -> bytes:
        manifest = {"format": FORMAT, "profile": self.profile}
        manifest |= {"notebooks": dict(sorted(entries.items())), "claims": claims}
        return f"{json.dumps(manifest, indent=2)}\n".encode()


def _listed_files(entries: Mapping[str, Any]) -> set[str]:
    return {name for entry in entries.values() for name in entry.get("files", [])}
