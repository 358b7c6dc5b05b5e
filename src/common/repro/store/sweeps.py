"""Answering each run of a sweep: from its record, from the cache, or by having it computed."""

import copy
import statistics
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from common.repro import progress
from common.repro.errors import SettingError
from common.repro.settings.options import Options, RecordMode
from common.repro.store import storage
from common.repro.store.naming import LeftOut, Namer, name_hash
from common.repro.store.records import Records, origin
from common.repro.store.runs import Entry, Key, Run, is_current, runs_of
from common.repro.store.tasks import Task
from common.repro.store.verifying import Check

NOT_CURRENT = "The code or the data has changed since, and they are not verified."
_WORTH_A_NOTE = 10  # seconds


class Computer(Protocol):
    """This machine's `Workers`, or a `Cluster`."""

    size: int

    def compute(self, tasks: Sequence[Task], *, alone: bool) -> Generator[Task, None, None]: ...

    def close(self) -> None: ...


class Answer(NamedTuple):
    """Where a run's result came from. It holds no result, so it is cheap to keep."""

    name: str
    source: str  # "computed", "cached" or "recorded"
    is_current: bool
    timed: bool
    seeds: set[int]
    seconds: float
    made: dict[str, Any]


class Store:
    """The cache and the records of one results folder, as `options` say to use them.

    Args:
        made: The commit and the versions, for new records.
    """

    def __init__(self, options: Options, workers: Computer, made: Mapping[str, Any] = {}) -> None:
        self._options, self._workers, self._made = options, workers, made
        self.record_command = ""  # what makes a notebook's missing records
        self.records = Records(options.results_dir)
        self.answers: list[Answer] = []
        self.used_records: dict[
            str, Entry
        ] = {}  # the records that have answered or been made, by name
        self.checks: dict[str, Check] = {}  # what --verify has found, by name
        self._code: dict[str, object] = {}  # of each run that is recorded or verified
        self._forced: set[object] = set()
        self._trainers: dict[LeftOut, tuple[Run, str]] = {}  # the run, and the key in its result

    def sweep(
        self,
        function: Callable[..., Any],
        calls: Mapping[Key, Mapping[str, Any]],
        *,
        timed: bool = False,
    ) -> dict[Key, Any]:
        mode, runs = self._options.records, runs_of(function, calls, timed, self._options.data_dir)
        recorded = {key: record for key, run in runs.items() if (record := self._record_of(run))}
        missing = {key: run for key, run in runs.items() if key not in recorded}
        for run in runs.values() if mode is RecordMode.KEEP or mode.verifies else ():
            if self._code.setdefault(run.name, run.depends.code) != run.depends.code:
                raise SettingError(
                    f"{run.label} is asked for twice with the same arguments, and a value or a "
                    "setting has changed in between. To record both, make that an argument."
                )
        if missing and mode is RecordMode.ONLY:
            more = f", nor of {len(missing) - 1} more runs" * (len(missing) > 1)
            raise SettingError(
                f"there is no record of {next(iter(missing.values())).label}{more}. "
                f"To make what is missing: {self.record_command}"
            )
        if mode.verifies and not timed:
            for key, (entry, _) in self._entries({key: runs[key] for key in recorded}).items():
                trainers = [self._trainers[each][0].name for each in runs[key].left_out]
                if check := Check.of(runs[key], recorded[key], entry, trainers):
                    self.checks[runs[key].name] = check

        results = {key: self._recorded_result(runs[key], each) for key, each in recorded.items()}
        found = {key: (record, "recorded") for key, record in recorded.items()}
        found |= self._entries(missing, keep=mode is RecordMode.KEEP)
        answers = []
        for key, (entry, source) in found.items():
            run, current = runs[key], source != "recorded" or self._is_current(runs[key], entry)
            answers.append(
                Answer(run.name, source, current, timed, run.seeds, entry["seconds"], entry["made"])
            )
        if mode is RecordMode.ONLY and (stale := [a.name for a in answers if not a.is_current]):
            message = f"Drawing {stale[0].partition('/')[0]} from records. {NOT_CURRENT}"
            warnings.warn(message, stacklevel=3)
        self.answers += answers
        return {key: results[key] if key in results else found[key][0]["result"] for key in calls}

    def _is_current(self, run: Run, record: Entry) -> bool:
        return is_current(record, run.depends.code, self._options.data_dir, is_record=True)

    def _record_of(self, run: Run) -> Entry | None:
        """A current record. Failing that the newest, if the task is only to draw or to verify."""
        mode = self._options.records
        if mode is RecordMode.IGNORE or (self._options.force and mode.computes):
            return None
        records = self.records.named(run.name)
        current = [record for record in records if self._is_current(run, record)]
        return next(iter(current if mode.computes else current + records), None)

    def _recorded_result(self, run: Run, record: Entry) -> Any:
        self.used_records[run.name] = record
        result = copy.deepcopy(record["result"])  # a notebook may change what it is given
        for key, digest in record["left out"].items():
            result[key] = LeftOut(digest)
            self._trainers[result[key]] = run, key
        return result

    def _keep(self, run: Run, entry: Entry) -> None:
        result = entry["result"]
        networks = [key for key in run.traits.networks if key in result]
        left_out = {key: name_hash(Namer().describe(result[key])) for key in networks}
        record = (
            entry | run.heading | {"made": {**self._made, **entry["made"]}, "left out": left_out}
        )
        # A copy, since the notebook gets the entry's own, and may change it.
        record["result"] = copy.deepcopy(result | dict.fromkeys(networks) if networks else result)
        self.used_records[run.name] = record
        self.records.add(record)

    def _entries(self, runs: Mapping[Key, Run], keep: bool = False) -> dict[Key, tuple[Entry, str]]:
        """Each run's entry in the cache, and whether it was "cached" or had to be "computed"."""
        cache, data_dir = self._options.results_dir / "cache", self._options.data_dir
        tasks = {
            key: Task.of(run, cache, data_dir) for key, run in self._with_networks(runs).items()
        }
        forced = {task.folder for task in tasks.values() if self._options.force} - self._forced
        found: dict[Key, tuple[Entry, str]] = {}

        def take(key: Key, entry: Entry, source: str) -> None:
            found[key] = entry, source
            if keep:
                self._keep(runs[key], entry)

        waiting: dict[object, list[Key]] = {}
        for key, task in tasks.items():
            if task.folder not in forced and (entry := task.cached()):
                take(key, entry, "cached")
            else:
                waiting.setdefault(task.folder, []).append(key)
        missing = [
            replace(tasks[key], force=folder in forced) for folder, (key, *_) in waiting.items()
        ]
        if missing:
            run = missing[0].run
            self._announce(run, len(missing))
            finished = self._workers.compute(missing, alone=run.timed)
            with progress.bar(f"{run.experiment}, runs", len(missing)) as update, closing(finished):
                for count, task in enumerate(finished, 1):
                    self._forced.add(task.folder)
                    for key in waiting[task.folder]:
                        # Read back, a new result is the same, type for type, as a cached one.
                        take(key, storage.read(task.file), "computed")
                    update(count)
        return found

    def _with_networks(self, runs: Mapping[Key, Run]) -> dict[Key, Run]:
        """The runs with real networks in place of stand-ins: from the cache, or trained again."""
        trainers = {
            id(each): self._trainers[each] for run in runs.values() for each in run.left_out
        }
        made = self._entries({run.name: run for run, _ in trainers.values()}) if trainers else {}
        real = {at: made[run.name][0]["result"][key] for at, (run, key) in trainers.items()}
        return {
            key: replace(run, arguments=copy.deepcopy(run.arguments, dict(real)))
            if run.left_out
            else run
            for key, run in runs.items()
        }

    def _announce(self, run: Run, count: int) -> None:
        """Warn a reader who expects records that this will take a while."""
        if (
            self._options.records not in (RecordMode.USE, RecordMode.KEEP)
            or not self.record_command
        ):
            return
        seconds = [
            each[0]["seconds"] for each in self.records.of_experiment(run.experiment).values()
        ]
        width = 1 if run.timed else min(count, self._workers.size)
        if (total := count / width * statistics.fmean(seconds or [0])) > _WORTH_A_NOTE:
            print(
                f"Computing {count} run{'s' * (count > 1)} of {run.experiment}, since no current "
                f"record has these arguments. Judging by the records, that takes about "
                f'{progress.duration(total)}. To go smaller, interrupt and set profile = "laptop".',
                flush=True,
            )


def source_note(answers: Iterable[Answer]) -> str:
    """What a figure or a table says of the records among the answers that it may rest on."""
    latest = {answer.name: answer for answer in answers}.values()
    if not (recorded := [answer for answer in latest if answer.source == "recorded"]):
        return ""
    start = "From" if len(recorded) == len(latest) else "Partly from"
    note = f"{start} records made {origin(answer.made for answer in recorded)}."
    return note if all(answer.is_current for answer in recorded) else f"{note} {NOT_CURRENT}"


def usage(answers: Iterable[Answer]) -> dict[str, Any]:
    """For the manifest: how many runs had each source, and the seconds that each function took."""
    first = {answer.name: answer for answer in reversed(list(answers))}.values()
    counts: dict[str, Any] = dict.fromkeys(("computed", "cached", "recorded"), 0)
    seconds: dict[str, float] = {}
    for answer in reversed(first):
        counts[answer.source] += 1
        function = answer.name.partition("/")[0].rpartition(".")[2]
        seconds[function] = seconds.get(function, 0) + answer.seconds
    return counts | {"seconds": {name: round(total, 2) for name, total in seconds.items()}}
