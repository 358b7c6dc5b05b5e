"""Which runs a notebook has asked of the cache, so that a dry run can count them without it."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from common.repro import files
from common.repro.store import checkpoints, storage
from common.repro.store.dependencies import version_of
from common.repro.store.tasks import Task

FORMAT = 1


class CachedRuns(NamedTuple):
    finished: int = 0
    begun: int = 0
    asked: int = 0  # as far as the notebook has ever come
    seconds: float = 0.0  # that the finished runs took


class Ledger:
    def __init__(self, cache: Path, name: str, settings: Mapping[str, Any]) -> None:
        self._cache, self._path = cache, cache / f"{name}.json"
        self._settings = json.loads(json.dumps(settings, default=str))
        self._sweeps: list[dict[str, Any]] = []

    def note(self, tasks: Iterable[Task]) -> None:
        runs = {task.folder.name: task.identity.code for task in tasks}
        code = {module: version for each in runs.values() for module, version in each.items()}
        self._sweeps.append({"runs": list(runs), "code": code})
        content = {"format": FORMAT, "settings": self._settings, "sweeps": self._sweeps}
        files.write_all({self._path: json.dumps(content).encode()})

    def count(self) -> CachedRuns:
        """Of the runs last asked for with these settings, and whose code has not changed since."""
        try:
            content = json.loads(self._path.read_bytes())
        except (OSError, ValueError):
            return CachedRuns()
        if (content.get("format"), content.get("settings")) != (FORMAT, self._settings):
            return CachedRuns()
        folders = {
            self._cache / key
            for sweep in content["sweeps"]
            if all(version_of(module) == version for module, version in sweep["code"].items())
            for key in sweep["runs"]
        }
        done = [entry["seconds"] for f in folders if (entry := storage.load(f / "result.npz"))]
        begun = sum(bool(checkpoints.found(folder)) for folder in folders)
        return CachedRuns(len(done), begun, len(folders), sum(done))
