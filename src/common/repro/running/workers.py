"""Computing tasks in a pool of workers on this machine."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, as_completed, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from itertools import cycle, islice
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from common.repro import progress
from common.repro.store.shipping import Pickler
from common.repro.store.tasks import Task

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Workers:
    """Up to `jobs` processes, started when first needed and kept for the next sweep.

    Of the tasks whose argument `device` names a GPU, `gpu_jobs` run at a time, dealt among `gpus`.
    """

    def __init__(self, jobs: int, gpus: Sequence[int] = (), gpu_jobs: int = 1) -> None:
        self._jobs = jobs
        self._gpu_places: list[int | None] = list(islice(cycle(gpus or [None]), gpu_jobs))
        self._pool: _Pool | None = None

    def stays_here(self, tasks: Sequence[Task], *, alone: bool) -> bool:
        return len(self._places(tasks, alone)) == 1

    def ask(self, tasks: Sequence[Task], function: Callable[..., Any], *given: Any) -> list[Any]:
        pool = self._pool_for(tasks)
        try:
            # All that the tasks will need are asked, so that they import the code side by side.
            asked = [pool.call(function, *given) for _ in self._places(tasks, alone=False)]
            return [next(as_completed(asked)).result()]
        except BaseException:
            self.close()
            raise

    def compute(self, tasks: Sequence[Task], *, alone: bool) -> Generator[Task, None, None]:
        """Compute the tasks, one at a time if `alone`, and yield each once it is in the cache."""
        pool, places = self._pool_for(tasks), self._places(tasks, alone)
        waiting = list(reversed(tasks))
        running: dict[Future[None], Task] = {}
        taken: dict[Future[None], int | None] = {}
        try:
            while waiting or running:
                while waiting and places:
                    task, gpu = waiting.pop(), places.pop(0)
                    future = pool.submit(task, gpu)
                    running[future], taken[future] = task, gpu
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    future.result()
                    places.append(taken.pop(future))
                    yield running.pop(future)
        except BaseException as error:
            self.close()
            if isinstance(error, BrokenProcessPool):
                labels = " or ".join(task.label for task in running.values())
                raise RuntimeError(
                    f"a worker died while computing {labels}. If memory ran out, lower --jobs. "
                    "Finished runs are kept."
                ) from error
            raise

    def close(self) -> None:
        """End the workers at once, whatever they are doing."""
        if self._pool:
            self._pool.close()
            self._pool = None

    def _places(self, tasks: Sequence[Task], alone: bool) -> list[int | None]:
        on_gpu = any(task.device in ("cuda", "mps") for task in tasks)
        places: list[int | None] = [*self._gpu_places] if on_gpu else [None] * self._jobs
        return places[: 1 if alone else len(tasks)]

    def _pool_for(self, tasks: Sequence[Task]) -> "_Pool":
        """Workers that may hold other code than the tasks' give way to fresh ones."""
        code = {module: version for task in tasks for module, version in task.identity.code.items()}
        if self._pool and (
            self._pool.place != _place()
            or max(task.identity.modified for task in tasks) > self._pool.started
            or any(
                self._pool.code.get(module, version) != version for module, version in code.items()
            )
        ):
            self.close()
        self._pool = self._pool or _Pool(max(self._jobs, len(self._gpu_places)))
        self._pool.code |= code
        return self._pool


class _Pool:
    def __init__(self, size: int) -> None:
        self.started, self.place = time.time(), _place()
        self.code: dict[str, str] = {}  # the versions that its tasks have had
        context = multiprocessing.get_context("spawn")  # torch's threads do not survive a fork
        # Workers exit when this pipe closes, which the system sees to even after `kill -9`.
        self._lifeline = context.Pipe(duplex=False)
        given = self._lifeline[0], multiprocessing.get_start_method()
        self._executor = ProcessPoolExecutor(size, context, _start_worker, given)
        self.call = self._executor.submit

    def submit(self, task: Task, gpu: int | None) -> Future[None]:
        return self._executor.submit(_work, Pickler.dumps(task), os.environ[progress.CHANNEL], gpu)

    def close(self) -> None:
        self._lifeline[1].close()
        self._executor.shutdown(cancel_futures=True)
        self._lifeline[0].close()


def _place() -> tuple[Path, list[str]]:
    return Path.cwd(), list(sys.path)


def _start_worker(lifeline: Connection, start_method: str | None) -> None:
    def exit_with_parent() -> None:
        with suppress(EOFError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    multiprocessing.set_start_method(start_method, force=True)  # the caller's, for a DataLoader
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    threading.Thread(target=exit_with_parent, daemon=True).start()


def use_gpu(index: int) -> None:
    import torch

    torch.cuda.set_device(index)


def _work(pickled_task: bytes, channel: str, gpu: int | None) -> None:
    os.environ[progress.CHANNEL] = channel
    if gpu is not None:
        use_gpu(gpu)
    pickle.loads(pickled_task).compute()
    if gpu is not None:  # the GPU's next run may be another process's
        sys.modules["torch"].cuda.empty_cache()
