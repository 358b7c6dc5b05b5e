"""Answering a sweep from the records where that is right, and from the cache otherwise."""

import copy
import statistics
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from common.repro.errors import SettingError
from common.repro.progress import duration
from common.repro.records.folder import Records
from common.repro.records.naming import LeftOut, Run
from common.repro.records.verifying import DIFFERS, Verifier
from common.repro.settings.options import RecordMode
from common.repro.store.cache import Cache, Key, check_calls
from common.repro.store.surroundings import Survey
from common.repro.store.tasks import seeds_of


class Recorder:
    """Has the `sweep` of a `Cache`, and remembers which records it has used.

    Args:
        made: The commit and the versions, for new records.
        command: What makes the records that are missing.
        jobs: How many runs are computed at a time. With it, computing is announced first.
    """

    def __init__(
        self,
        cache: Cache,
        records: Records,
        mode: RecordMode = RecordMode.USE,
        *,
        made: Mapping[str, Any] | None = None,
        command: str = "",
        jobs: int | None = None,
    ) -> None:
        self._cache, self._records, self._mode = cache, records, mode
        self._made, self._command, self._jobs = made or {}, command, jobs
        self._sources: dict[LeftOut, tuple[Run, str]] = {}
        self._verifier = Verifier() if mode.verifies else None
        self._runs: dict[str, Run] = {}  # those that have a record, by name
        self.used: dict[str, dict[str, Any]] = {}  # the records that answered, without results
        self._unverified: set[str] = set()  # the experiments whose code has changed since

    def sweep(
        self,
        function: Callable[..., Any],
        calls: Mapping[Key, Mapping[str, Any]],
        *,
        timed: bool = False,
    ) -> dict[Key, Any]:
        if self._mode is RecordMode.IGNORE:
            return self._cache.sweep(function, calls, timed=timed)
        check_calls(calls)
        survey = Survey(function)
        runs = {key: Run.of(function, given, timed, survey) for key, given in calls.items()}
        keeping = self._mode is RecordMode.KEEP
        if known := [run for run in runs.values() if keeping or self._records.file(run.name)]:
            patched = self._cache.patched(survey, known[0].identity)
            runs = {key: run.patched(patched) for key, run in runs.items()}
        found = {key: record for key, run in runs.items() if (record := self._answer(run))}
        missing = {key: run for key, run in runs.items() if key not in found}
        if missing and not self._mode.computes:
            key, run = next(iter(missing.items()))
            which = run.name if key is None else f"{run.name} for {key!r}"
            more = f", nor of {len(missing) - 1} more runs" * (len(missing) > 1)
            raise SettingError(
                f"there is no record of {which}{more}. To make what is missing: {self._command}"
            )
        results = {key: record["result"] for key, record in found.items()}
        results |= self._compute(function, missing, timed) if missing else {}
        return {key: results[key] for key in calls}

    def usage(self) -> dict[str, Any]:
        """As `Cache.usage`, with the runs that records have answered."""
        usage: dict[str, Any] = self._cache.usage() | {"recorded": len(self.used)}
        seconds = usage["seconds"]
        for name, record in self.used.items():
            function = name.partition("/")[0].rpartition(".")[2]
            seconds[function] = round(seconds.get(function, 0) + record["seconds"], 2)
        return usage

    def conclude(self, notebook: tuple[str, str] | None) -> dict[str, str]:
        """Raise if a record differs, and return what was verified.

        When recording, list the runs of an unchanged `notebook`, which is a name and a profile.
        """
        outcomes = self._verifier.outcomes if self._verifier else {}
        if wrong := [f"{name} {how}" for name, how in outcomes.items() if how.startswith(DIFFERS)]:
            raise SettingError(
                "The code no longer gives these records:\n"
                + "\n".join(wrong)
                + f"\nIf the change is meant: {self._command} --force"
            )
        if notebook and self._mode in (RecordMode.KEEP, RecordMode.RENEW):
            runs = self._runs.values()
            code = {module: version for run in runs for module, version in run.code.items()}
            known = self._verifier or not self._unverified
            self._records.write_list(*notebook, list(self._runs), code if known else {})
        return outcomes

    def _answer(self, run: Run) -> dict[str, Any] | None:
        if self._cache.force or (record := self._records.load(run.name)) is None:
            return None
        if not self._records.is_current(run, record):
            if self._mode is RecordMode.USE:
                return None
            if not self._verifier and run.experiment not in self._unverified:
                warnings.warn(
                    f"The code behind {run.experiment} has changed since its records were made or "
                    "verified, and they do not show the change. --verify tells whether it matters.",
                    stacklevel=5,
                )
            self._unverified.add(run.experiment)
        if self._verifier:
            self._verifier.check(run, record)
        if isinstance(result := record["result"], dict):
            self._sources |= {v: (run, k) for k, v in result.items() if isinstance(v, LeftOut)}
        self._cache.seeds |= seeds_of(run.arguments)
        self._runs[run.name] = run
        self.used[run.name] = {"timed": run.timed, "seconds": record["seconds"], **record["made"]}
        return record

    def _compute(
        self, function: Callable[..., Any], runs: Mapping[Key, Run], timed: bool, new: bool = True
    ) -> dict[Key, Any]:
        def keep(key: Key, entry: Mapping[str, Any]) -> None:
            self._records.keep(runs[key], entry, self._made)
            self._runs[runs[key].name] = runs[key]

        def announce(count: int) -> None:
            experiment = next(iter(runs.values())).experiment
            alike = self._records.names_of(experiment)[:20]
            seconds = [record["seconds"] for name in alike if (record := self._records.load(name))]
            width = 1 if timed else min(count, self._jobs or 1)
            total = count / width * statistics.fmean(seconds or [0])
            time = f"If like the recorded ones, that takes about {duration(total)}. " * (total > 1)
            print(
                f"Computing {count} run{'s' * (count > 1)} of {experiment}, since no record has "
                f"these arguments and this code. {time}To go smaller, interrupt the kernel and set "
                'profile = "laptop" or "smoke" in the first cell.',
                flush=True,
            )

        weights = self._weights(each for run in runs.values() for each in run.left_out)
        calls = {
            key: copy.deepcopy(run.arguments, dict(weights)) if run.left_out else run.arguments
            for key, run in runs.items()
        }
        return self._cache.sweep(
            function,
            calls,
            timed=timed,
            starting=announce if self._jobs else None,
            finished=keep if new and self._mode is RecordMode.KEEP else None,
        )

    def _weights(self, stand_ins: Iterable[LeftOut]) -> dict[int, Any]:
        """By the `id` of each stand-in, what it stands for: computed again, or from the cache."""
        sources = {id(each): self._sources[each] for each in stand_ins}
        results: dict[int, Any] = {}
        for function, timed in {(run.function, run.timed) for run, _ in sources.values()}:
            runs = {key: run for key, (run, _) in sources.items() if run.function is function}
            results |= self._compute(function, runs, timed, new=False)
        return {key: results[key][entry] for key, (_, entry) in sources.items()}


def origin(records: Iterable[Mapping[str, Any]]) -> str:
    """Where and when records were made, to follow the words "records made"."""
    records = list(records)
    machines = sorted({machine_of(record) for record in records})
    first, *_, last = sorted([record["finished"][:10] for record in records] * 2)
    commits = {(record["commit"] or "")[:7] for record in records}
    code = f", at commit {min(commits)}" if len(commits) == 1 and all(commits) else ""
    days = f"on {first}" if first == last else f"from {first} to {last}"
    return f"{days} ({' and '.join(machines)}{code})"


def machine_of(record: Mapping[str, Any]) -> str:
    hardware = record["hardware"]
    return str(hardware["processor" if hardware["device"] == "cpu" else "device"])
