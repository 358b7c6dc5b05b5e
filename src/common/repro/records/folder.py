"""The files of the records: one for each run, and a list for each finished notebook.

A record is in the cache's format, compressed. Its file is named after the run and after its own
making, so two people who record the same run add two files, and git has nothing to merge.
"""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from common.repro import files
from common.repro.errors import SettingError
from common.repro.records.naming import Run, with_stand_ins, without_weights
from common.repro.settings import profiles
from common.repro.settings.project import project_root, shipped_records
from common.repro.store import storage
from common.repro.store.descriptions import digest

FORMAT = 1
_ARGUMENT_LENGTH = 500


class Records:
    """Writes to `results_dir`/records, and also reads the project's and those that came with us."""

    def __init__(self, results_dir: Path) -> None:
        self.folder = results_dir / "records"
        others = [project_root() / "results/records", shipped_records()]
        self._folders = list(dict.fromkeys([self.folder, *others]))
        self._files: dict[str, dict[str, Path]] = {}  # by experiment, then by the run's name

    def file(self, name: str) -> Path | None:
        return self.files_of(name.partition("/")[0]).get(name)

    def files_of(self, experiment: str) -> dict[str, Path]:
        if experiment not in self._files:
            paths = [p for each in self._folders for p in sorted((each / experiment).glob("*.npz"))]
            named = {f"{experiment}/{path.name.partition('-')[0]}": path for path in paths[::-1]}
            self._files[experiment] = named
        return self._files[experiment]

    def load(self, name: str) -> dict[str, Any] | None:
        if (path := self.file(name)) is None:
            return None
        try:
            record = storage.read(path)
            _check_format(record, path)
            return record | {"result": with_stand_ins(record["result"])}
        except SettingError:
            raise
        except Exception as error:  # damage can surface as nearly any error of zipfile or NumPy
            raise SettingError(
                f"the record {path} cannot be read ({error}). Restore it with git, or delete it."
            ) from error

    def keep(self, run: Run, entry: Mapping[str, Any], made: Mapping[str, Any]) -> dict[str, Any]:
        """Turn a cache entry into the record of `run`, in place of any earlier one."""
        record = {
            "format": FORMAT,
            "experiment": run.experiment,
            "arguments": {k: json.dumps(v)[:_ARGUMENT_LENGTH] for k, v in run.described.items()},
            "code": run.code_digest,
            "made": {**made, **entry.get("made", {})},
            "seconds": entry["seconds"],
            "opening": entry.get("opening"),
            "result": without_weights(entry["result"]),
        }
        path = self.folder / f"{run.name}-{digest(json.dumps(record['made']).encode())[:6]}.npz"
        storage.save(path, record, compressed=True)
        for earlier in set(self.folder.glob(f"{run.name}-*.npz")) - {path}:
            earlier.unlink()
        self.files_of(run.experiment)[run.name] = path
        return record

    def is_current(self, run: Run, record: Mapping[str, Any]) -> bool:
        """Whether the code is that which made the record, or has been verified against it."""
        return record["code"] == run.code_digest or any(
            run.code.items() <= listed["code"].items() and run.name in listed["runs"]
            for listed in self._lists.values()
        )

    def write_list(
        self, notebook: str, profile: str, runs: list[str], code: Mapping[str, str]
    ) -> None:
        """Note which runs a notebook asks for and the `code` that is known to give them."""
        listed = {
            "format": FORMAT,
            "parameters": _parameters(notebook, profile),
            "runs": sorted(runs),
            "code": dict(sorted(code.items())),
        }
        text = f"{json.dumps(listed, indent=0)}\n"
        files.write_all({self.folder / f"{notebook}-{profile}.json": text.encode()})

    def listed(self, notebook: str, profile: str) -> list[str] | None:
        """The runs of a notebook, if it was recorded to its end with its present parameters."""
        found = self._lists.get(f"{notebook}-{profile}")
        matches = found and found["parameters"] == _parameters(notebook, profile)
        return found["runs"] if found and matches else None

    def gaps(self, notebook: str) -> Iterator[tuple[str, list[str]]]:
        """Each profile that has been recorded, largest first, with the runs that it lacks."""
        for profile in reversed(profiles.PROFILES):
            if (names := self.listed(notebook, profile)) is not None:
                yield profile, [name for name in names if not self.file(name)]

    def largest_profile(self, notebook: str) -> str | None:
        return next((profile for profile, gaps in self.gaps(notebook) if not gaps), None)

    @cached_property
    def _lists(self) -> dict[str, Any]:
        found = {}
        for path in [path for each in self._folders[::-1] for path in each.glob("*.json")]:
            try:
                found[path.stem] = json.loads(path.read_bytes())
            except ValueError as error:
                raise SettingError(f"{path} is damaged ({error}). Restore it with git.") from None
            _check_format(found[path.stem], path)
        return found


def command_to_record(notebook: str, profile: str) -> str:
    return f"./run_all.sh --profile {profile} --only {notebook} --record"


def _parameters(notebook: str, profile: str) -> Any:
    return profiles.resolve(profiles.read_parameters(notebook), profile, {})


def _check_format(content: Mapping[str, Any], path: Path) -> None:
    if content["format"] != FORMAT:
        raise SettingError(f"{path} has format {content['format']}: update Saddlebook to read it")
