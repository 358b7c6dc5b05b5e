"""Computing tasks on a Dask cluster. Results and checkpoints come back into the caller's cache."""

import pickle
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from common.repro import files, progress
from common.repro.errors import ClusterError, SettingError
from common.repro.store import checkpoints
from common.repro.store.tasks import Task

try:
    import distributed
except ImportError:
    raise SettingError(
        "--scheduler needs Dask: install Saddlebook with its extra, as in pip install '.[cluster]'"
    ) from None

from common.repro.running import remote

CONNECT_SECONDS = 10.0
NEWS_SECONDS = 2.0


def connect(address: str) -> distributed.Client:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SettingError(
            f"cannot reach a Dask scheduler at {address}: {error}. Start one with `dask "
            "scheduler`, and give the address that it prints, such as tcp://HOST:8786."
        ) from None


@dataclass
class _Submitted:
    task: Task
    future: distributed.Future
    checkpointed_on: str | None = None  # the worker whose checkpoint is newer than the submission
    relay: progress.Relay = field(default_factory=progress.Relay)


class Cluster:
    """The counterpart of `Workers` for the scheduler at `address`."""

    def __init__(self, address: str, data_dir: Path, device: str) -> None:
        self._address, self._data_dir = address, data_dir
        self._client = connect(address)
        with self._explained():
            found = list(self._ask_all(remote.devices).values())
        shared = [name for name in found[0] if all(name in devices for devices in found)]
        self.device = shared[0] if device == "auto" else device
        if self.device not in shared:
            self.close()
            raise SettingError(f"not every worker has device {device!r}, only {', '.join(shared)}")
        self.size = len(found)
        kinds = {repr(devices[self.device]): devices[self.device] for devices in found}
        self.hardware = list(kinds.values())

    def compute(self, tasks: Sequence[Task], *, alone: bool) -> Generator[Task, None, None]:
        """Compute the tasks, in turn on one worker if `alone`, and yield each once it is cached."""
        if self._client.status == "closed":
            self._client = connect(self._address)
        waiting, running = list(reversed(tasks)), dict[str, _Submitted]()
        code = {module: digest for task in tasks for module, digest in task.identity.code.items()}
        required = remote.requirements(code)
        try:
            with self._explained():
                objections = self._ask_all(remote.objection, required)
                for worker, reason in objections.items():
                    if reason:
                        raise ClusterError.about(worker, reason)
                workers, asked = sorted(objections), time.monotonic()
                for task in tasks:
                    if task.force:
                        checkpoints.discard(task.folder)
                while waiting or running:
                    # A short queue keeps the workers busy, and large arguments off the scheduler.
                    while waiting and len(running) < (1 if alone else 2 * len(workers) + 1):
                        run = self._submit(waiting.pop(), required, workers[:1] if alone else [])
                        running[str(run.future.key)] = run
                    with self._client.as_current(), suppress(TimeoutError):
                        futures = [run.future for run in running.values()]
                        distributed.wait(futures, NEWS_SECONDS, return_when="FIRST_COMPLETED")
                    for key in [key for key, run in running.items() if run.future.done()]:
                        _store(running[key])
                        yield running.pop(key).task
                    if time.monotonic() - asked >= NEWS_SECONDS:
                        workers, asked = self._follow(running, waiting), time.monotonic()
        finally:
            for run in running.values():
                _drop(run)

    def close(self) -> None:
        self._client.close()

    def _submit(self, task: Task, required: Mapping[str, str], workers: list[str]) -> _Submitted:
        saved = {path.name: path.read_bytes() for path in checkpoints.found(task.folder)}
        call = _call(remote.compute, required, remote.pack(task, self._data_dir), saved)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                *call,
                key=f"saddlebook-{uuid.uuid4().hex}",
                workers=workers or None,
                allow_other_workers=bool(workers),
            )
        return _Submitted(task, future)

    def _follow(self, running: dict[str, _Submitted], waiting: list[Task]) -> list[str]:
        """Fetch progress and checkpoints, and return the workers that are alive."""
        replies = self._client.run(*_call(remote.news, list(running)), on_error="ignore")
        for worker, news in replies.items():
            for key, (lines, saved) in news.items():
                run = running[key]
                run.relay.forward(lines)
                if saved:
                    run.checkpointed_on = worker
                    with files.locked(run.task.folder):
                        files.write_all({run.task.folder / name: saved[name] for name in saved})
        alive = self._client.nthreads()
        for key, run in list(running.items()):
            # Dask would repeat a lost run from where it was submitted, and waste the checkpoint.
            if run.checkpointed_on and run.checkpointed_on not in alive and not run.future.done():
                _drop(run)
                waiting.append(running.pop(key).task)
        return sorted(alive) or self._wait_for_workers()

    def _ask_all(self, function: Callable[..., Any], *arguments: object) -> dict[str, Any]:
        while True:
            self._wait_for_workers()
            replies = self._client.run(*_call(function, *arguments), on_error="return")
            # An OSError comes from a worker that has just died.
            replies = {w: reply for w, reply in replies.items() if not isinstance(reply, OSError)}
            for worker, reply in replies.items():
                if isinstance(reply, Exception):
                    raise ClusterError.about(worker, f"cannot run this Saddlebook ({reply!r})")
            if replies:
                return replies

    def _wait_for_workers(self) -> list[str]:
        if not self._client.nthreads():
            print(f"Waiting for a worker to join {self._address}", file=sys.stderr, flush=True)
        while not (workers := self._client.nthreads()):
            time.sleep(NEWS_SECONDS)
        return sorted(workers)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (Exception, CancelledError) as error:
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if lost or self._client.status != "running":
                raise ClusterError(
                    f"lost the Dask scheduler at {self._address}. Finished runs and checkpoints "
                    "are kept: the same command resumes once a scheduler is back."
                ) from error
            raise


def _store(run: _Submitted) -> None:
    try:
        entry = run.future.result()
    except distributed.KilledWorker as error:
        raise ClusterError(
            f"one worker after another died while computing {run.task.label}. If memory ran out, "
            "give the workers more. Finished runs are kept."
        ) from error
    with files.locked(run.task.folder):
        files.write_all({run.task.entry: entry})
        checkpoints.discard(run.task.folder)
    _drop(run)


def _drop(run: _Submitted) -> None:
    run.relay.close()
    run.future.release()


def _call(function: Callable[..., Any], *arguments: object) -> tuple[Callable[..., Any], bytes]:
    """A call that Dask sees only as `pickle.loads` and bytes.

    So the scheduler needs neither Saddlebook nor torch, and a worker without them answers with an
    error instead of failing to read the message.
    """

    class Call:
        def __reduce__(self) -> tuple[Callable[..., Any], tuple[object, ...]]:
            return function, arguments

    return pickle.loads, pickle.dumps(Call())
