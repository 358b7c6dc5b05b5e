"""Peak resident memory of checkpoints and micro-batches, and a large checkpoint on a cluster."""

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import torch

from benchmarks.measure import Row, in_a_new_process
from common import methods
from common.models.mlp import mlp
from common.optim import AndersonMixer, GameOptimizer
from common.repro import resumable
from common.repro.store import checkpoints

_ROWS, _WEIGHTS = 120, 4_500_000
_TABLES = 2 * 4 * _ROWS * _WEIGHTS  # just over 4 GiB


def mix(gate: str) -> int:
    """Checkpoint once, and fail when `gate` is removed. Without a gate, say where it resumed."""
    mixer, checkpoints.INTERVAL_SECONDS = AndersonMixer([torch.zeros(_WEIGHTS)], _ROWS), 0
    for step in resumable(2, save=mixer.state_dict, load=mixer.load_state_dict):
        if not Path(gate).exists():
            break
        if step == 1:
            while Path(gate).exists():
                time.sleep(0.2)
            raise InterruptedError
    return step


def _stored(folder: str, stop: bool) -> None:
    weights = torch.zeros(_WEIGHTS)
    mixer, checkpoints.INTERVAL_SECONDS = AndersonMixer([weights], _ROWS), 0

    with checkpoints.stored_in(Path(folder)):
        for step in resumable(3, save=mixer.state_dict, load=mixer.load_state_dict):
            weights.cos_()
            mixer.step()
            if step == 2 - stop:
                break


def of_checkpoints() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for work, stop in (("training and saving", True), ("resuming and saving again", False)):
            peak = in_a_new_process(_stored, folder, stop)
            yield Row(
                f"peak memory of {work}", "the tables", [peak], [_TABLES / 1e9], "", 1.1, "GB"
            )


def _step(parts: int) -> None:
    G, D = mlp([8, 512, 512, 2]), mlp([2, 512, 512, 1])
    closures = [lambda v=v: D(G(v)).mean() for v in torch.randn(64_000, 8).chunk(parts)]
    GameOptimizer(G, D, methods.GDA(0.1)).step(closures)


def of_micro_batches() -> Iterator[Row]:
    eight, whole = (in_a_new_process(_step, parts) for parts in (8, 1))
    yield Row(
        "peak memory of a step in 8 micro-batches", "one batch", [eight], [whole], "", None, "GB"
    )


def on_a_cluster() -> Iterator[Row]:
    """Fetch a checkpoint from a worker, stop the run, and resume it from our copy."""
    from distributed import LocalCluster

    from common.repro.running.cluster import Cluster
    from common.repro.settings.options import Options
    from common.repro.store.sweeps import Store

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as local,
    ):
        folder, gate = Path(name), Path(name, "gate")
        gate.touch()
        with closing(Cluster(local.scheduler_address, "cpu")) as workers:
            cache = Store(Options.checked(results_dir=folder, records="ignore"), workers)
            first = ThreadPoolExecutor().submit(cache.sweep, mix, {0: {"gate": str(gate)}})
            while not (first.done() or (saved := list(folder.glob("cache/*/checkpoint-0.npz")))):
                time.sleep(0.2)
            gate.unlink()
            assert isinstance(first.exception(), InterruptedError), first.exception()
            size = saved[0].stat().st_size / 2**30
            start = cache.sweep(mix, {0: {"gate": str(gate)}})[0]
    assert start == 1
    yield Row(
        "checkpoint fetched from Dask and sent back",
        "Dask's limit",
        [size],
        [4],
        "it resumes",
        None,
        "GiB",
    )
