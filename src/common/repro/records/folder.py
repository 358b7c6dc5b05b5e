"""The files of the records: one for each run, until a finished notebook lists and bundles them.

Records and bundles are in the cache's format, compressed. Their files are named after their own
making too, so two people who record the same runs add two files, and git has nothing to merge.
"""

import copy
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
        self._opened: dict[Path, Any] = {}

    def file(self, name: str) -> Path | None:
        return self._files.get(name)

    def names_of(self, experiment: str) -> list[str]:
        return [name for name in self._files if name.startswith(f"{experiment}/")]

    def load(self, name: str) -> dict[str, Any] | None:
        if name not in self._files:
            return None
        record = copy.deepcopy(self._stored(name))  # a notebook may change what it is given
        return record | {"result": with_stand_ins(record["result"])}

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
        self._files[run.name] = self._replace(run.name, record, record["made"])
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
        self._bundle(f"{notebook}-{profile}", sorted(runs))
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

    def _bundle(self, title: str, runs: list[str]) -> None:
        """Put a list's records into one file, since a disk spends 4 kB on even the smallest."""
        singles = _singles_in(self.folder)
        renewed = singles.keys() & runs
        # Another list may share a run, and its bundle must not keep an earlier record of it.
        others = {key: listed["runs"] for key, listed in _lists_in(self.folder).items()}
        due = {key: names for key, names in others.items() if renewed.intersection(names)}
        contents = {
            key: {name: self._stored(name) for name in names}
            for key, names in (due | {title: runs}).items()
            if names and all(map(self.file, names))
        }
        for key, records in contents.items():
            making = {name: record["made"] for name, record in records.items()}
            self._replace(key, {"format": FORMAT, "records": records}, making)
        for path in [path for name in renewed for path in self.folder.glob(f"{name}-*.npz")]:
            path.unlink()

    def _replace(self, stem: str, content: Mapping[str, Any], making: Mapping[str, Any]) -> Path:
        path = self.folder / f"{stem}-{digest(json.dumps(making).encode())[:6]}.npz"
        if not path.exists():  # another zlib could change the bytes of the same content
            storage.save(path, content, compressed=True)
        for earlier in set(self.folder.glob(f"{stem}-*.npz")) - {path}:
            earlier.unlink()
        return path

    def _stored(self, name: str) -> dict[str, Any]:
        path = self._files[name]
        try:
            content = self._opened[path] = self._opened.get(path) or storage.read(path)
            _check_format(content, path)
            return dict(content["records"][name] if "records" in content else content)
        except SettingError:
            raise
        except Exception as error:  # damage can surface as nearly any error of zipfile or NumPy
            raise SettingError(
                f"{path} cannot be read ({error}). Restore it with git, or delete it."
            ) from error

    @cached_property
    def _files(self) -> dict[str, Path]:
        """Where each run's record is. A single one is newer than its folder's bundles."""
        found: dict[str, Path] = {}
        for folder in self._folders[::-1]:
            for title, listed in _lists_in(folder).items():
                for bundle in sorted(folder.glob(f"{title}-*.npz"))[:1]:
                    found |= dict.fromkeys(listed["runs"], bundle)
            found |= _singles_in(folder)
        return found

    @cached_property
    def _lists(self) -> dict[str, Any]:
        return {k: v for folder in self._folders[::-1] for k, v in _lists_in(folder).items()}


def _singles_in(folder: Path) -> dict[str, Path]:
    paths = sorted(folder.glob("*/*.npz"), reverse=True)
    return {f"{path.parent.name}/{path.name.partition('-')[0]}": path for path in paths}


def _lists_in(folder: Path) -> dict[str, Any]:
    found = {}
    for path in sorted(folder.glob("*.json")):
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
