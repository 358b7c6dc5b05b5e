"""Computing tasks on this machine: in a pool of workers, or here if they would be no help."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from itertools import cycle, islice
from multiprocessing.connection import Connection
from pathlib import Path

from common.repro import progress
from common.repro.running.shipping import Pickler
from common.repro.store.runs import in_this_process
from common.repro.store.tasks import OtherValuesError, Task

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Workers:
    """Up to `size` processes, started when first needed and kept for the next sweep.

    Of the tasks whose argument `device` names a GPU, `gpu_jobs` run at a time, dealt among `gpus`.
    """

    def __init__(self, size: int, gpus: Sequence[int] = (), gpu_jobs: int = 1) -> None:
        self.size = size
        self._gpu_places: list[int | None] = list(islice(cycle(gpus or [None]), gpu_jobs))
        self._pool: _Pool | None = None

    def compute(self, tasks: Sequence[Task], *, alone: bool) -> Generator[Task, None, None]:
        """Compute the tasks, one at a time if `alone`, and yield each once it is in the cache."""
        on_gpu = any(task.device in ("cuda", "mps") for task in tasks)
        places = self._gpu_places if on_gpu else [None] * self.size
        left = {task.folder: task for task in tasks}
        if not alone and min(len(places), len(tasks)) > 1:
            try:
                for task in self._in_pool(tasks, list(places)):
                    yield left.pop(task.folder)
            except OtherValuesError as error:
                warnings.warn(
                    f"The runs take turns in this process, without workers: {error}.", stacklevel=2
                )
        for task in left.values():
            with in_this_process(task.run):
                task.compute()
            yield task

    def close(self) -> None:
        """End the workers at once, whatever they are doing."""
        if self._pool:
            self._pool.close()
            self._pool = None

    def _in_pool(self, tasks: Sequence[Task], places: list[int | None]) -> Iterator[Task]:
        code = {name: each for task in tasks for name, each in task.run.depends.modules.items()}
        if self._pool and not self._pool.suits(code):
            self.close()
        pool = self._pool = self._pool or _Pool(max(self.size, len(self._gpu_places)))
        pool.code |= code
        waiting = list(reversed(tasks))
        running: dict[Future[None], tuple[Task, int | None]] = {}
        try:
            while waiting or running:
                while waiting and places:
                    given = waiting.pop(), places.pop(0)
                    running[pool.submit(*given)] = given
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    future.result()
                    task, gpu = running.pop(future)
                    places.append(gpu)
                    yield task
        except BaseException as error:
            self.close()
            if isinstance(error, BrokenProcessPool):
                labels = " or ".join(task.run.label for task, _ in running.values())
                raise RuntimeError(
                    f"a worker died while computing {labels}. If memory ran out, lower --jobs. "
                    "Finished runs are kept."
                ) from error
            raise


class _Pool:
    def __init__(self, size: int) -> None:
        self._place = Path.cwd(), list(sys.path)
        self.code: dict[str, str] = {}  # the versions that its tasks have had
        context = multiprocessing.get_context("spawn")  # torch's threads do not survive a fork
        # Workers exit when this pipe closes, which the system sees to even after `kill -9`.
        self._lifeline = context.Pipe(duplex=False)
        given = self._lifeline[0], multiprocessing.get_start_method()
        self._executor = ProcessPoolExecutor(size, context, _start_worker, given)

    def suits(self, code: dict[str, str]) -> bool:
        """Whether its workers would import these versions, from this folder and this path."""
        same_code = all(self.code.get(name, version) == version for name, version in code.items())
        return same_code and self._place == (Path.cwd(), sys.path)

    def submit(self, task: Task, gpu: int | None) -> Future[None]:
        packed = Pickler.dumps(task.for_a_worker())
        with _script_not_rerun():
            return self._executor.submit(_work, packed, os.environ[progress.CHANNEL], gpu)

    def close(self) -> None:
        self._lifeline[1].close()
        self._executor.shutdown(cancel_futures=True)
        self._lifeline[0].close()


@contextmanager
def _script_not_rerun() -> Iterator[None]:
    """A new process runs its parent's script again, unless that calls itself `__main__`.

    Workers are sent what the script defines, so they can do without, and it needs no guard.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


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
    task = pickle.loads(pickled_task)
    task.check_values()
    task.compute()
    if gpu is not None:  # the GPU's next run may be another process's
        sys.modules["torch"].cuda.empty_cache()
