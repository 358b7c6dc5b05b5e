"""Results by what they depend on: load those that exist, and compute the rest."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from common.repro import progress
from common.repro.store.fingerprint import Call, Fingerprint
from common.repro.store.ledger import Ledger
from common.repro.store.surroundings import Survey
from common.repro.store.tasks import Task, seeds_of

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
        self._folder, self._workers, self.force = folder, workers, force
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
        starting: Callable[[int], None] | None = None,
        finished: Callable[[Key, Mapping[str, Any]], None] | None = None,
    ) -> dict[Key, Any]:
        """`starting` is told how many runs are to be computed, and `finished` gets each entry."""
        check_calls(calls)
        name = getattr(function, "__name__", type(function).__name__)
        survey = Survey(function)
        described = {key: Call(function, given, timed, survey) for key, given in calls.items()}

        def task_for(key: Key) -> Task:
            identity = described[key].fingerprint()
            folder = self._folder / identity.key
            force = self.force and folder not in self._computed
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
        keys = {task.folder: key for key, task in tasks.items()}

        def hand_over(task: Task) -> None:
            if finished and (entry := task.load()):
                finished(keys[task.folder], entry)

        for key in filter(entries.get, keys.values()):
            hand_over(tasks[key])
        if missing and starting:
            starting(len(missing))
        if missing and not edited and self._workers.stays_here(missing, alone=timed):
            with survey.running_here():
                self._follow(name, len(missing), _computed_here(missing), hand_over)
        elif missing:
            if not edited:
                survey.align(partial(self._workers.ask, missing))
            missing = [replace(task, assigned=survey.assigned) for task in missing]
            self._follow(name, len(missing), self._workers.compute(missing, alone=timed), hand_over)

        results = {}
        for key, task in tasks.items():
            # Reading new results back makes them the same, type for type, as cached ones.
            entry = entries[key] or task.load()
            if entry is None:
                raise RuntimeError(f"the result of {task.label} has vanished from {task.folder}")
            results[key] = entry["result"]
            self._seconds.setdefault(name, {})[task.folder] = entry["seconds"]
            self.seeds |= seeds_of(task.arguments)
        return results

    def patched(self, survey: Survey, identity: Fingerprint) -> set[str]:
        """The surveyed modules to which this process has assigned, unlike a fresh import."""
        with suppress(TypeError):  # a value that workers cannot be sent is among them
            survey.align(partial(self._workers.ask, [Task(print, {}, identity, self._folder, "")]))
        return survey.patched

    def usage(self) -> dict[str, Any]:
        """How many runs were computed or found, and the seconds that each function's first took."""
        asked = {folder for entries in self._seconds.values() for folder in entries}
        return {
            "computed": len(self._computed),
            "cached": len(asked - self._computed),
            "seconds": {name: round(sum(each.values()), 2) for name, each in self._seconds.items()},
        }

    def _follow(
        self,
        name: str,
        total: int,
        finished: Generator[Task, None, None],
        hand_over: Callable[[Task], None],
    ) -> None:
        with progress.bar(f"{name}, runs", total) as update, closing(finished):
            for count, task in enumerate(finished, 1):
                self._computed.add(task.folder)
                hand_over(task)
                update(count)


def check_calls(calls: Mapping[Any, object]) -> None:
    for key, arguments in calls.items():
        if not isinstance(arguments, Mapping):
            raise TypeError(f"the arguments of run {key!r} must be a dict, not {arguments!r}")


def _computed_here(tasks: Sequence[Task]) -> Generator[Task, None, None]:
    for task in tasks:
        task.compute()
        yield task
