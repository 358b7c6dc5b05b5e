"""What a Dask worker does for `cluster.Cluster`. It shares no disk with the caller."""

import dataclasses
import io
import os
import pickle
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from distributed import Worker, get_worker

from common.repro import progress
from common.repro.errors import ClusterError
from common.repro.publishing.provenance import hardware
from common.repro.running.shipping import Pickler
from common.repro.settings.devices import available_devices
from common.repro.store import checkpoints, sources
from common.repro.store.descriptions import path_hash
from common.repro.store.tasks import Task

# The part of this package that decides a worker's numbers. Entries leave it out.
_MACHINERY = ("checkpoints", "conditions", "randomness", "runs", "storage", "tasks")


@dataclass
class _Running:
    folder: Path
    progress: TextIO
    sent: dict[Path, int] = field(default_factory=dict)  # checkpoints, and when they were written


_running: dict[str, _Running] = {}
_outgoing: dict[str, dict[str, BinaryIO]] = {}  # held open, since a run goes on and replaces them
_incoming: dict[str, tempfile.TemporaryDirectory[str]] = {}
_turn = threading.Lock()  # random generators and thread limits belong to the whole process


def requirements(tasks: Sequence[Task]) -> dict[str, str]:
    """The versions that a worker must have to stand in for this process."""
    required = {
        name: sources.version(name) for name in map("common.repro.store.{}".format, _MACHINERY)
    }
    for task in tasks:
        required |= task.run.depends.modules | task.run.depends.packages
    return required


def pack(task: Task) -> bytes:
    """Pickle a task so that a worker finds the files of its data folder in its own."""
    data_dir = task.data_dir

    class Relocating(Pickler):
        def persistent_id(self, value: object) -> bytes | None:
            if isinstance(value, str | Path) and f"{value}/".startswith(f"{data_dir}/"):
                return pickle.dumps((type(value), data_dir, Path(value).relative_to(data_dir)))
            return None

    return Relocating.dumps(task.for_a_worker())


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, reference: bytes) -> object:
        kind, callers_dir, relative = pickle.loads(reference)
        return kind(Path(os.environ.get("SADDLEBOOK_DATA_DIR") or callers_dir, relative))


def devices() -> dict[str, dict[str, Any]]:
    """This worker's devices, the fastest first, each with a description of the hardware."""
    return {device: hardware(device) for device in available_devices()}


def objection(required: Mapping[str, str]) -> str | None:
    """Why this worker may not compute what needs the `required` versions, if there is a reason."""
    found = {module: sources.version(module) for module in required}
    if other := [module for module in required if found[module] != required[module]]:
        names = (module if found[module] else f"{module} (missing)" for module in other)
        return f"has other code than this machine: {', '.join(names)}"
    if sources.edited(found):
        return "was started before its code was last edited, and still runs the old code"
    return None


def compute(required: Mapping[str, str], packed: bytes, saved: Mapping[str, bytes]) -> bytes:
    """Compute a task from its `saved` checkpoints on, and return its cache entry."""
    worker = get_worker()
    if reason := objection(required):  # it may have joined after the sweep began
        raise ClusterError.about(worker.address, reason)
    task: Task = _Unpickler(io.BytesIO(packed)).load()
    for path, digest in task.paths.items():
        if path_hash(path) != digest:
            raise ClusterError(
                f"{path} is missing or different on worker {worker.address}. Copy it there; "
                "$SADDLEBOOK_DATA_DIR on a worker names its own data folder."
            )
    key = worker.get_current_task()
    state = worker.state.tasks[key]
    uploaded = _incoming.pop(str(key), None)
    with _turn, uploaded or tempfile.TemporaryDirectory(dir=worker.local_directory) as name:
        task.check_values()
        folder = Path(name)
        for file, content in saved.items():
            (folder / file).write_bytes(content)
        task = dataclasses.replace(task, folder=folder, force=False)
        with (folder / "progress").open("w+") as lines, progress.sent_to(lines.name):
            _running[str(key)] = _Running(folder, lines)
            try:
                # Dask cannot interrupt a thread. It marks the task once nobody waits for it.
                task.compute(abandoned=lambda: state.state == "cancelled")
            finally:
                del _running[str(key)]
        return task.file.read_bytes()


def news(keys: list[str]) -> dict[str, tuple[str, list[str]]]:
    """For those of the tasks that run here, the progress and the new checkpoints' names."""
    found = {}
    for key in keys:
        if run := _running.get(key):
            with suppress(OSError, ValueError):  # it has just ended, and its files are gone
                written = {path: path.stat().st_mtime_ns for path in checkpoints.found(run.folder)}
                new = [path for path in written if written[path] != run.sent.get(path)]
                _outgoing[key] = {path.name: path.open("rb") for path in new}
                found[key], run.sent = (run.progress.read(), list(_outgoing[key])), written
    return found


def send_piece(key: str, name: str, size: int) -> bytes:
    """The next piece of a checkpoint that `news` has named; a short one is the last."""
    piece = _outgoing[key][name].read(size)
    if len(piece) < size:
        _outgoing[key].pop(name).close()
    return piece


def receive_piece(key: str, name: str, piece: bytes) -> None:
    """Add to a checkpoint from which the task `key` will start."""
    if key not in _incoming:
        disk = next(iter(Worker._instances)).local_directory  # `get_worker` works only in a task
        _incoming[key] = tempfile.TemporaryDirectory(dir=disk)
    with Path(_incoming[key].name, name).open("ab") as file:
        file.write(piece)
