"""The one object through which a notebook gets its settings and hands in its results."""

import time
from collections.abc import Callable, Mapping
from itertools import chain
from math import inf
from typing import Any

from common.repro.kernel import Cells
from common.repro.publishing.draft import Draft
from common.repro.publishing.parameters import Parameters, without_folders
from common.repro.publishing.provenance import now
from common.repro.publishing.results import Results
from common.repro.running.machine import machine_for
from common.repro.settings import profiles
from common.repro.settings.options import Options, RecordMode
from common.repro.store import verifying
from common.repro.store.records import command_to_record, machine_of
from common.repro.store.runs import Key
from common.repro.store.sweeps import Answer, Store, source_note, usage


class Notebook(Draft):
    """A run of the notebook `name`, whose parameters are in ``notebooks/profiles/<name>.toml``.

    Args:
        name: The notebook's file name without its suffix.
        profile: smoke, laptop, overnight, gpu or paper. None takes ``$SADDLEBOOK_PROFILE``,
            then the largest whose records are complete, then laptop.
        overrides: Parameters to change, by name.
        options: Any of results_dir, data_dir, device, jobs, scheduler and force, as the flags.
            With ``records="ignore"``, no run is answered by a record.

    Figures, tables and claims are shown at once, but reach the results folder only in `finish`,
    so a notebook that fails leaves the earlier results whole.
    """

    def __init__(
        self,
        name: str,
        profile: str | None = None,
        overrides: Mapping[str, object] | None = None,
        **options: Any,
    ) -> None:
        self._started = time.perf_counter()
        cells = Cells(name, profile=profile, overrides=overrides)
        chosen, declared = Options.checked(**options), profiles.read_parameters(name)
        self.data_dir, self._mode = chosen.data_dir, chosen.records
        self._workers, self.device, self._provenance = machine_for(chosen, name)
        self._store = Store(chosen, self._workers, self._provenance)
        self._answers: list[tuple[int | None, list[Answer]]] = []  # by the place of their cell

        uses_records = self._mode is RecordMode.USE and not chosen.force
        largest = self._store.records.largest_profile(name) if uses_records else None
        profile = profiles.choose_profile(profile, largest)
        self._values = profiles.resolve(declared, profile, overrides or {})
        self._overridden = sorted(overrides or {})
        self._paper_values = profiles.resolve(declared, "paper", {})
        self.parameters = Parameters(self._values, declared)
        super().__init__(name, profile, Results.of(chosen, profile), cells)

        self._store.record_command = command_to_record(name, profile)
        draws = uses_records or self._mode is RecordMode.ONLY
        if draws and self._store.records.listed(name).get(self.profile):
            print(
                f"The runs of the {self.profile} profile come from records of earlier runs. "
                "In JupyterLab, any run that you change is computed."
            )

    @property
    def machine(self) -> str:
        """The processor, or the GPU, that timed runs are measured on."""
        timed = [each for each in self._store.answers if each.timed and each.source == "recorded"]
        if timed:
            return " and ".join(sorted({machine_of(each.made) for each in timed}))
        if "workers" in self._provenance:
            return "a worker of the cluster"
        return machine_of(self._provenance)

    @property
    def _origin(self) -> str:
        """Of the sweeps in this cell and above it, so that a cell says the same when run again."""
        here = self._cells.place()
        above = (
            each for place, each in self._answers if (place or 0) <= (inf if here is None else here)
        )
        return source_note(chain.from_iterable(above))

    def run(self, function: Callable[..., Any], /, **arguments: Any) -> Any:
        """``function(**arguments)``, from the cache unless the arguments or the code changed."""
        return self.sweep(function, {None: arguments})[None]

    def sweep(
        self,
        function: Callable[..., Any],
        calls: Mapping[Key, Mapping[str, Any]],
        *,
        timed: bool = False,
    ) -> dict[Key, Any]:
        """`run` for each dict of arguments in `calls`, on all cores; results under the same keys.

        With `timed`, the runs take turns, so that they can measure wall-clock time.
        """
        self._cells.check_settings()
        before = len(self._store.answers)
        results = self._store.sweep(function, calls, timed=timed)
        self._answers.append((self._cells.place(), self._store.answers[before:]))
        return results

    def changed_parameters(self) -> dict[str, tuple[Any, Any]]:
        """Each override that is not the paper's value, with that value."""
        pairs = {name: (self._values[name], self._paper_values[name]) for name in self._overridden}
        return {name: (ours, papers) for name, (ours, papers) in pairs.items() if ours != papers}

    def finish(self) -> None:
        """Show the claims that `found` has not, and publish all the results."""
        self._workers.close()
        self._check_complete()
        answers, verified = self._store.answers, None
        if self._mode.verifies:
            verified = verifying.conclude(
                self._store.checks, self._store.records, self._name, self.data_dir, self._mode
            )
        elif self._mode is RecordMode.KEEP and not self._overridden:
            self._store.records.finish_profile(self._name, self.profile, self._store.used_records)
        entry = {
            "profile": self.profile,
            **self._provenance,
            "finished": now(),
            "seconds": round(time.perf_counter() - self._started, 2),
            "jobs": self._workers.size,
            "runs": usage(answers),
            "origin": source_note(answers),
            **({"verified": verified} if verified else {}),
            "parameters": without_folders(self._values),
            "paper_parameters": without_folders(self._paper_values),
            "overridden": self._overridden,
            "seeds": sorted({seed for answer in answers for seed in answer.seeds}),
        }
        self._publish(entry)
        if self._mode is RecordMode.USE:  # the command says so itself
            print(f"Your figures, tables and verdicts are in {self._results.index}")
            print("Open that file in a browser, since JupyterLab's viewer hides its pictures.")
