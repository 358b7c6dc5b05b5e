"""Computing one run, in whichever process, and keeping its entry in the cache."""

import copy
import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from common.repro import files
from common.repro.publishing.provenance import hardware, now
from common.repro.store import (
    checkpoints,
    conditions,
    memos,
    opened,
    randomness,
    sources,
    storage,
    values,
)
from common.repro.store.descriptions import Describer, short_hash
from common.repro.store.runs import Entry, Run, is_current

_checked: set[tuple[str, str]] = set()  # the values that this worker was found to have
_last_read: dict[int, tuple[object, opened.Files]] = {}  # by the `id` of a function, which it holds


class OtherValuesError(RuntimeError):
    """A worker's modules, fresh from their files, do not hold what the caller's hold."""


@dataclass(frozen=True)
class Task:
    run: Run
    folder: Path
    data_dir: Path
    paths: dict[Path, str | None]  # among the arguments, with their hashes
    force: bool = False

    @classmethod
    def of(cls, run: Run, cache: Path, data_dir: Path) -> "Task":
        """Each version of a run has a folder of its own, so that undoing an edit costs nothing.

        The folder's name also counts the device and the versions of packages.
        """
        describer = Describer()
        call = [
            describer.describe(run.function),
            *map(describer.describe, sorted(run.arguments.items())),
        ]
        version = short_hash([call, run.timed, run.depends.code, run.depends.packages])
        return cls(run, cache / f"{run.experiment}-{version}", data_dir, describer.mentions.paths)

    @property
    def device(self) -> str:
        """The kind of device that the argument `device` names, if there is one."""
        return str(self.run.arguments.get("device", "cpu")).partition(":")[0]

    @property
    def file(self) -> Path:
        return self.folder / "result.npz"

    def cached(self) -> Entry | None:
        entry = storage.load(self.file)
        return entry if entry and is_current(entry, self.run.depends.code, self.data_dir) else None

    def compute(self, abandoned: Callable[[], bool] | None = None) -> None:
        """Put the result into the cache. If another process is doing so, wait for it instead."""
        with files.locked(self.folder):
            if self.force:
                checkpoints.discard(self.folder)
            elif self.cached():
                return
            self._check_code(ran=False)
            try:
                entry = self._entry(abandoned)
                self._check_code(ran=True)
                storage.save(self.file, entry)
            except Exception as error:
                error.add_note(f"while computing {self.run.label}")
                raise
            checkpoints.discard(self.folder)

    def for_a_worker(self) -> "Task":
        """Without this process's memos, which need not be fit to be pickled."""
        return replace(self, run=replace(self.run, depends=self.run.depends._replace(memos=[])))

    def check_values(self) -> None:
        """In a worker, before `compute`. Its runs may go on to change the values, as a log."""
        depends = self.run.depends
        unchecked = depends.values.items() - _checked
        other = [at for at, wanted in unchecked if values.value_hash(at) != wanted]
        if other := sorted([*other, *depends.patches]):
            names = ", ".join(other).replace(":", ".")
            raise OtherValuesError(
                f"the value of {names} here is not that in its file, which workers load"
            )
        _checked.update(unchecked)

    def _entry(self, abandoned: Callable[[], bool] | None) -> Entry:
        depends, seed = self.run.depends, self.run.arguments.get("seed")
        # A worker gets copies, so a function that changes its arguments must get them here too.
        function, arguments = copy.deepcopy((self.run.function, dict(self.run.arguments)))
        kept = {*depends.memos, *memos.of_modules(depends.modules)}
        inputs = depends.values, depends.code["settings"]
        with (
            isolated(int(seed) if isinstance(seed, numbers.Integral) else 0, depends.conditions),
            opened.watching(self.data_dir, ignored=self.folder.parent) as read,
            memos.refreshed(kept, inputs, read, self.data_dir),
            checkpoints.stored_in(self.folder, abandoned, read, self.data_dir) as attempt,
        ):
            result = function(**arguments)
        # A run that opens nothing may use what an earlier one has left in a global.
        read = read or _last_read.get(id(self.run.function), (None, {}))[1]
        _last_read[id(self.run.function)] = self.run.function, read
        made = {"finished": now(), "hardware": hardware(self.device)}
        return self.run.heading | {
            "files": read,
            "made": made,
            "seconds": attempt.seconds,
            "result": result,
        }

    def _check_code(self, ran: bool) -> None:
        """A worker that starts late, or an import inside the run, may have met a newer file."""
        if edited := sources.edited(self.run.depends.modules):
            if ran:
                checkpoints.discard(self.folder)
            raise RuntimeError(
                f"{', '.join(edited)} was edited during the sweep, so {self.run.label} is not "
                "kept. Run it again."
            )


@contextmanager
def isolated(seed: int, settings: conditions.Conditions | None = None) -> Iterator[None]:
    """Give a task the same conditions in every process, and leave the process as it was."""
    import torch

    state, threads = randomness.get_state(), torch.get_num_threads()
    try:
        with (
            threadpool_limits(1),
            torch.inference_mode(False),
            torch.enable_grad(),
            conditions.applied(settings or {}),
        ):
            torch.set_num_threads(1)
            randomness.seed(seed % 2**32)
            yield
    finally:
        torch.set_num_threads(threads)
        randomness.set_state(state)
