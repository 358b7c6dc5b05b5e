"""Results by what they depend on: load those that exist, and compute the rest."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from common.repro import progress
from common.repro.store.fingerprint import Call
from common.repro.store.ledger import Ledger
from common.repro.store.surroundings import Survey
from common.repro.store.tasks import Task

Key = TypeVar("Key")


class Computer(Protocol):
    """This machine's `Workers`, or a `Cluster`."""

    def stays_here(self, tasks: Sequence[Task], *, alone: bool) -> bool:
        """Whether workers would be no help with these tasks."""

    def ask(self, tasks: Sequence[Task], function: Callable[..., Any], *given: Any) -> list[Any]:
        """What the function returns in workers that have the tasks' code."""

    def compute(self, tasks: Sequence[Task], *, alone: bool) -> Generator[Task, None, None]: ...

    def close(self) -> None: ...


class Cache:
    """The cache in one folder, with a record of what was asked of it."""

    def __init__(
        self, folder: Path, workers: Computer, *, force: bool = False, ledger: Ledger | None = None
    ) -> None:
        self._folder, self._workers, self._force = folder, workers, force
        self._ledger = ledger
        self._seconds: dict[str, dict[Path, float]] = {}  # by function and entry
        self._computed: set[Path] = set()
        self.seeds: set[int] = set()

    def sweep(
        self,
        function: Callable[..., Any],
        calls: Mapping[Key, Mapping[str, Any]],
        *,
        timed: bool = False,
    ) -> dict[Key, Any]:
        name = getattr(function, "__name__", type(function).__name__)
        survey, described = Survey(function), {}
        for key, arguments in calls.items():
            if not isinstance(arguments, Mapping):
                raise TypeError(f"the arguments of run {key!r} must be a dict, not {arguments!r}")
            described[key] = Call(function, arguments, timed, survey)

        def task_for(key: Key) -> Task:
            identity = described[key].fingerprint()
            folder = self._folder / identity.key
            force = self._force and folder not in self._computed
            label = name if key is None else f"{name} for {key!r}"
            return Task(function, calls[key], identity, folder, label, force)

        tasks = {key: task_for(key) for key in calls}
        if edited := bool(survey.outdated()):  # only a fresh import shows what the new code reaches
            survey.align(partial(self._workers.ask, list(tasks.values())))
            tasks = {key: task_for(key) for key in calls}

        if self._ledger:
            self._ledger.note(tasks.values())
        entries = {key: None if task.force else task.load() for key, task in tasks.items()}
        missing = [*{t.folder: t for key, t in tasks.items() if entries[key] is None}.values()]
        if missing and not edited and self._workers.stays_here(missing, alone=timed):
            with survey.running_here():
                self._follow(name, len(missing), _computed_here(missing))
        elif missing:
            if not edited:
                survey.align(partial(self._workers.ask, missing))
            missing = [replace(task, assigned=survey.assigned) for task in missing]
            self._follow(name, len(missing), self._workers.compute(missing, alone=timed))

        results = {}
        for key, task in tasks.items():
            # Reading new results back makes them the same, type for type, as cached ones.
            entry = entries[key] or task.load()
            if entry is None:
                raise RuntimeError(f"the result of {task.label} has vanished from {task.folder}")
            results[key] = entry["result"]
            self._seconds.setdefault(name, {})[task.folder] = entry["seconds"]
            self.seeds |= task.seeds
        return results

    def usage(self) -> dict[str, Any]:
        """How many runs were computed or found, and the seconds that each function's first took."""
        asked = {folder for entries in self._seconds.values() for folder in entries}
        return {
            "computed": len(self._computed),
            "cached": len(asked - self._computed),
            "seconds": {name: round(sum(each.values()), 2) for name, each in self._seconds.items()},
        }

    def _follow(self, name: str, total: int, finished: Generator[Task, None, None]) -> None:
        with progress.bar(f"{name}, runs", total) as update, closing(finished):
            for count, task in enumerate(finished, 1):
                self._computed.add(task.folder)
                update(count)


def _computed_here(tasks: Sequence[Task]) -> Generator[Task, None, None]:
    for task in tasks:
        task.compute()
        yield task
