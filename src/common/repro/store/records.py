"""The committed entries, in ``records/<experiment>/<hash>.npz``, and each notebook's list of them.

A file is named after its content, so two people who record add two files, and git has nothing to
merge. A run is written alone as it ends. `Records.tidy` then bundles an experiment's new records
into one file, since a disk spends 4 kB on even the smallest.
"""

import functools
import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from common.repro import files
from common.repro.errors import SettingError
from common.repro.settings import profiles
from common.repro.settings.project import project_root, shipped_records
from common.repro.store import storage
from common.repro.store.descriptions import short_hash
from common.repro.store.runs import Entry

FORMAT = 2


class Records:
    """Writes to `results_dir`/records, and also reads the project's and those that came with us."""

    def __init__(self, results_dir: Path) -> None:
        self.folder = results_dir / "records"
        others = [project_root() / "results/records", shipped_records()]
        self._folders = list(dict.fromkeys([self.folder, *others]))
        self._known: dict[str, dict[str, list[Entry]]] = {}

    def of_experiment(self, experiment: str) -> dict[str, list[Entry]]:
        """The records of each run by its name, the newest first."""
        while experiment not in self._known:
            patterns = f"{experiment}/[!.]*.npz", _OLD_BUNDLES
            paths = [
                path for folder in self._folders for each in patterns for path in folder.glob(each)
            ]
            try:
                found = [entry for path in paths for entry in _entries_in(path)]
            except FileNotFoundError:  # another process has just tidied
                continue
            self._known[experiment] = {}
            for entry in sorted(found, key=lambda each: each["made"]["finished"], reverse=True):
                if experiment_of(entry["name"]) == experiment:
                    self._known[experiment].setdefault(entry["name"], []).append(entry)
        return self._known[experiment]

    def named(self, name: str) -> list[Entry]:
        return self.of_experiment(experiment_of(name)).get(name, [])

    def add(self, entry: Entry) -> None:
        with files.locked(self.folder):
            self._write(experiment_of(entry["name"]), [entry])

    def tidy(self, latest: Mapping[str, Entry], dropped: Collection[str] = ()) -> None:
        """Let the `latest` entries replace all others of their names, and bundle the loose ones.

        A bundle that loses no entry stays as it is, so that two branches do not both rewrite it.
        """
        moving = {_identity(entry): entry for entry in latest.values()}
        wanted, names, settled, obsolete = set(moving), {*latest, *dropped}, set[str](), []
        with files.locked(self.folder):
            for path in [*self.folder.glob("*/[!.]*.npz"), *self.folder.glob(_OLD_BUNDLES)]:
                stored = {_identity(entry): entry for entry in _entries_in(path)}
                staying = {k: e for k, e in stored.items() if k in wanted or e["name"] not in names}
                if len(staying) == len(stored) > 1 and path.parent != self.folder:
                    settled |= stored.keys()
                else:
                    moving |= staying
                    obsolete.append(path)
            groups: dict[str, list[Entry]] = {}
            for key in sorted(moving.keys() - settled):
                groups.setdefault(experiment_of(moving[key]["name"]), []).append(moving[key])
            for path in set(obsolete) - {self._write(*group) for group in groups.items()}:
                path.unlink()
        self._known.clear()

    def finish_profile(self, notebook: str, profile: str, runs: Mapping[str, Entry]) -> None:
        """List the runs of a notebook that has reached its end. Drop those that none asks for."""
        path = self.folder / f"{notebook}-{profile}.json"
        lists = {each: set(_list(each)["runs"]) for each in self.folder.glob("[0-9]*-*.json")}
        self.tidy(runs, dropped=lists.pop(path, set()).difference(runs, *lists.values()))
        listed = {
            "format": FORMAT,
            "parameters": _parameters(notebook, profile),
            "runs": sorted(runs),
        }
        with files.locked(self.folder):
            files.write_all({path: f"{json.dumps(listed, indent=0)}\n".encode()})

    def listed(self, notebook: str, *, outdated_too: bool = False) -> dict[str, list[str]]:
        """The runs of each profile that was recorded to its end, unless a parameter has changed."""
        found = {}
        for profile in profiles.PROFILES:
            paths = [folder / f"{notebook}-{profile}.json" for folder in self._folders]
            for listed in [_list(path) for path in paths if path.exists()][:1]:
                now, then = _parameters(notebook, profile), listed["parameters"]
                if outdated_too or all(now[name] == then[name] for name in now.keys() & then):
                    found[profile] = listed["runs"]
        return found

    def gaps(self, notebook: str) -> Iterator[tuple[str, list[str]]]:
        """Each listed profile, the largest first, with the runs that it lacks."""
        for profile, names in reversed(self.listed(notebook).items()):
            yield profile, [name for name in names if not self.named(name)]

    def largest_profile(self, notebook: str) -> str | None:
        return next((profile for profile, gaps in self.gaps(notebook) if not gaps), None)

    def _write(self, experiment: str, entries: list[Entry]) -> Path:
        path = self.folder / experiment / f"{short_hash([*map(_identity, entries)])}.npz"
        if not path.exists():  # another zlib could change the bytes of the same content
            storage.save(path, {"format": FORMAT, "entries": entries}, compressed=True)
        self._known.pop(experiment, None)
        return path


def command_to_record(notebook: str, profile: str) -> str:
    return f"./run_all.sh --profile {profile} --only {notebook} --record"


def origin(provenances: Iterable[Mapping[str, Any]]) -> str:
    """Where and when records were made, to follow the words "records made"."""
    made = list(provenances)
    machines = sorted(set(map(machine_of, made)))
    days = sorted({each["finished"][:10] for each in made})
    commits = {(each["commit"] or "")[:7] for each in made}
    code = f", at commit {min(commits)}" if len(commits) == 1 and all(commits) else ""
    when = f"from {days[0]} to {days[-1]}" if days[1:] else f"on {days[0]}"
    return f"{when} ({' and '.join(machines)}{code})"


def machine_of(made: Mapping[str, Any]) -> str:
    hardware = made["hardware"]
    return str(hardware["processor" if hardware["device"] == "cpu" else "device"])


def _identity(entry: Entry) -> str:
    return f"{entry['name']} {short_hash([entry[k] for k in ('code', 'files', 'choices', 'made')])}"


def experiment_of(name: str) -> str:
    return name.partition("/")[0]


def _parameters(notebook: str, profile: str) -> Any:
    return profiles.resolve(profiles.read_parameters(notebook), profile, {})


def _list(path: Path) -> dict[str, Any]:
    with _readable(path):
        return _checked(json.loads(path.read_bytes()), path)


def _entries_in(path: Path) -> list[Entry]:
    return _read(path, path.stat().st_ctime_ns)


@functools.cache  # each call of `compare` looks at the records again
def _read(path: Path, version: int) -> list[Entry]:
    with _readable(path):
        content = _checked(storage.read(path), path)
        return content["entries"] if content["format"] == FORMAT else _from_format_1(content, path)


def _checked(content: dict[str, Any], path: Path) -> dict[str, Any]:
    if content["format"] > FORMAT:
        raise SettingError(f"{path} has format {content['format']}: update Saddlebook to read it")
    return content


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except (SettingError, FileNotFoundError):
        raise
    except Exception as error:  # damage can surface as nearly any error of zipfile or NumPy
        raise SettingError(
            f"{path} cannot be read ({error}). Restore it with git, or delete it."
        ) from error


_OLD_BUNDLES = "[0-9]*.npz"


def _from_format_1(content: dict[str, Any], path: Path) -> list[Entry]:
    """A file held one run, or a notebook's runs, whose code was in the list beside it."""
    title = path.name.rpartition("-")[0]
    listed = path.with_name(f"{title}.json")
    code = _list(listed).get("code", {}) if listed.exists() else {}
    entries = []
    for name, record in content.get("records", {f"{path.parent.name}/{title}": content}).items():
        result = record["result"]
        parts = result.items() if isinstance(result, dict) else ()
        left_out = {
            k: v["left out"] for k, v in parts if isinstance(v, dict) and [*v] == ["left out"]
        }
        entry = {key: record[key] for key in ("arguments", "made", "seconds", "result")}
        entry |= {"name": name, "choices": None, "timed": None, "left out": left_out}
        entries.append(entry | {"code": code and code | {"settings": ""}, "files": {}})
    return entries
