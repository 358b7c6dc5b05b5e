"""Computing tasks on a Dask cluster. Results and checkpoints come back into the caller's cache.

Timed runs take turns on one worker, and are only as quiet as its machine. Dask draws from Python's
`random` too, so an experiment should use NumPy's or torch's generators. Warnings stay in the
worker's log. The cache does not tell apart the results of processors that round differently.
"""

import pickle
import sys
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from common.repro import files, progress
from common.repro.errors import ClusterError, SettingError
from common.repro.store import checkpoints
from common.repro.store.tasks import OtherValuesError, Task

try:
    import distributed
except ImportError:
    raise SettingError(
        "--scheduler needs Dask: install Saddlebook with its extra, as in pip install '.[cluster]'"
    ) from None

from common.repro.running import remote

CONNECT_SECONDS = 10.0
NEWS_SECONDS = 2.0
PIECE_BYTES = 2**26  # Dask cannot send 4 GiB at once, and copies what it sends several times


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


class _LostWorkerError(Exception):
    pass


class Cluster:
    """The counterpart of `Workers` for the scheduler at `address`."""

    def __init__(self, address: str, device: str) -> None:
        self._address = address
        self._client = connect(address)
        with self._explained():
            by_worker = self._ask_all(remote.devices)
        found = list(by_worker.values())
        shared = [name for name in found[0] if all(name in devices for devices in found)]
        self.device = shared[0] if device == "auto" else device.removesuffix(":0")
        if self.device not in shared:
            self.close()
            raise SettingError(f"not every worker has device {device!r}, only {', '.join(shared)}")
        if self.device == "cuda":
            _warn_of_idle_gpus(by_worker)
        self.size = len(found)
        kinds = {repr(devices[self.device]): devices[self.device] for devices in found}
        self.hardware = list(kinds.values())

    def compute(self, tasks: Sequence[Task], *, alone: bool) -> Generator[Task, None, None]:
        """Compute the tasks, in turn on one worker if `alone`, and yield each once it is cached."""
        waiting, running = list(reversed(tasks)), dict[str, _Submitted]()
        required = remote.requirements(tasks)
        workers, asked = self._fit_workers(required), time.monotonic()
        try:
            with self._explained():
                for task in tasks:
                    if task.force:
                        checkpoints.discard(task.folder)
                while waiting or running:
                    # A short queue keeps the workers busy, and large arguments off the scheduler.
                    while waiting and len(running) < (1 if alone else 2 * len(workers) + 1):
                        run = self._submit(
                            waiting.pop(), required, workers[:1] if alone else [], running
                        )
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

    def _fit_workers(self, required: Mapping[str, str]) -> list[str]:
        """The workers, unless one of them lacks the `required` versions."""
        if self._client.status == "closed":
            self._client = connect(self._address)
        with self._explained():
            objections = self._ask_all(remote.objection, required)
        for worker, reason in objections.items():
            if reason:
                raise ClusterError.about(worker, reason)
        return sorted(objections)

    def _submit(
        self,
        task: Task,
        required: Mapping[str, str],
        workers: list[str],
        running: Mapping[str, _Submitted],
    ) -> _Submitted:
        key, paths = f"saddlebook-{uuid.uuid4().hex}", checkpoints.found(task.folder)
        large = sum(path.stat().st_size for path in paths) > PIECE_BYTES
        home = self._upload(key, paths, workers, running) if large else None
        saved = {} if large else {path.name: path.read_bytes() for path in paths}
        call = _call(remote.compute, required, remote.pack(task), saved)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                *call,
                key=key,
                workers=[home] if home else workers or None,
                allow_other_workers=bool(workers) and not home,
            )
        return _Submitted(task, future, checkpointed_on=home)

    def _upload(
        self, key: str, paths: list[Path], workers: list[str], running: Mapping[str, _Submitted]
    ) -> str:
        """Send checkpoints ahead to the worker that holds the fewest, and return its address."""
        held = [run.checkpointed_on for run in running.values()]
        while True:
            alive = self._wait_for_workers()
            home = min([each for each in workers if each in alive] or alive, key=held.count)
            try:
                for path in paths:
                    with path.open("rb") as file:
                        while piece := file.read(PIECE_BYTES):
                            self._ask(home, remote.receive_piece, key, path.name, piece)
                return home
            except Exception:
                if home in self._client.nthreads():
                    raise

    def _download(self, worker: str, key: str, name: str, folder: Path) -> None:
        """If the worker dies on the way, the last whole checkpoint stays."""
        with (
            suppress(_LostWorkerError),
            files.locked(folder),
            files.replacing(folder / name) as file,
        ):
            piece = bytes(PIECE_BYTES)
            while len(piece) == PIECE_BYTES:
                try:
                    piece = self._ask(worker, remote.send_piece, key, name, PIECE_BYTES)
                except (OSError, KeyError) as error:
                    raise _LostWorkerError from error
                file.write(piece)

    def _ask(self, worker: str, function: Callable[..., Any], *arguments: object) -> Any:
        return self._client.run(*_call(function, *arguments), workers=[worker])[worker]

    def _follow(self, running: dict[str, _Submitted], waiting: list[Task]) -> list[str]:
        """Fetch progress and checkpoints, and return the workers that are alive."""
        replies = self._client.run(*_call(remote.news, list(running)), on_error="ignore")
        for worker, news in replies.items():
            for key, (lines, saved) in news.items():
                run = running[key]
                run.relay.forward(lines)
                for name in saved:
                    run.checkpointed_on = worker
                    self._download(worker, key, name, run.task.folder)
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


def _warn_of_idle_gpus(devices: Mapping[str, Mapping[str, Any]]) -> None:
    hosts = Counter(urlsplit(worker).hostname for worker in devices if "cuda:1" in devices[worker])
    if crowded := [str(host) for host, workers in hosts.items() if workers > 1]:
        warnings.warn(
            f"The workers on {', '.join(crowded)} see several GPUs, and all use the first. Start "
            "each with its own GPU in $CUDA_VISIBLE_DEVICES.",
            stacklevel=4,
        )


def _store(run: _Submitted) -> None:
    try:
        entry = run.future.result()
    except distributed.KilledWorker as error:
        raise ClusterError(
            f"one worker after another died while computing {run.task.run.label}. If memory ran "
            "out, give the workers more. If they reached their wall time, run the same command "
            "again: finished runs and checkpoints are kept."
        ) from error
    except OtherValuesError as error:
        raise ClusterError(f"{error}. Set it in its file, or pass it as an argument.") from None
    with files.locked(run.task.folder):
        files.write_all({run.task.file: entry})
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
