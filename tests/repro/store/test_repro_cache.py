import importlib
import multiprocessing
import os
import random
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

from common.repro import progress, resumable
from common.repro.store import checkpoints, storage
from common.repro.store.sweeps import usage

EXPERIMENTS = """
    import os, random, time
    import numpy as np, threadpoolctl, torch

    calls = []

    def square(x):
        calls.append(x)
        time.sleep(0.02)
        return 1 / x**-2

    def draw(seed, scratch):
        scratch += 1
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        draws = [random.random(), np.random.rand(), torch.rand(()).item()]
        return draws, scratch.item(), max(torch.get_num_threads(), *threads)

    def span(index):
        start = time.time()
        time.sleep(0.05)
        return start, time.time(), os.getpid()

    def die(index):
        os._exit(1)
"""


@pytest.fixture
def experiments(write_module):
    write_module("experiments.py", EXPERIMENTS)
    return importlib.import_module("experiments")


def squares(*xs):
    return {x: {"x": x} for x in xs}


def test_each_run_is_computed_once_unless_forced(experiments, make_cache):
    assert make_cache().sweep(experiments.square, squares(1, 2)) == {1: 1, 2: 4}
    cache = make_cache()
    results = cache.sweep(experiments.square, {**squares(4, 2), "again": {"x": 4}})
    assert list(results.items()) == [(4, 16), (2, 4), ("again", 16)]
    assert experiments.calls == [1, 2, 4]
    used = usage(cache.answers)
    assert (used["computed"], used["cached"]) == (1, 1)
    assert used["seconds"]["square"] >= 0.04  # includes what the cached run once took

    forced = make_cache(force=True)
    for _ in range(2):
        forced.sweep(experiments.square, squares(2))
    assert experiments.calls == [1, 2, 4, 2]


def test_a_cached_sweep_starts_no_workers(experiments, make_cache):
    make_cache().sweep(experiments.square, squares(1, 2))
    make_cache(jobs=2).sweep(experiments.square, squares(1, 2))
    assert not multiprocessing.active_children()


def test_a_corrupt_entry_is_recomputed(experiments, make_cache, tmp_path):
    make_cache().sweep(experiments.square, squares(2))
    next(tmp_path.glob("cache/*/result.npz")).write_bytes(b"<html>")
    with pytest.warns(UserWarning, match="unreadable"):
        assert make_cache().sweep(experiments.square, squares(2)) == {2: 4}


def test_a_failed_run_is_named_and_the_finished_ones_are_kept(experiments, make_cache):
    with pytest.raises(ZeroDivisionError, match="while computing square for 0"):
        make_cache().sweep(experiments.square, squares(1, 0))
    make_cache().sweep(experiments.square, squares(1))
    assert experiments.calls == [1, 0]


def test_two_callers_share_one_computation(experiments, make_cache):
    def sweep(cache):
        return cache.sweep(experiments.square, squares(2))

    with ThreadPoolExecutor() as threads:
        assert list(threads.map(sweep, [make_cache(), make_cache()])) == [{2: 4}] * 2
    assert experiments.calls == [2]


def test_a_run_leaves_the_callers_random_state_alone(experiments, make_cache):
    states = random.getstate(), torch.get_rng_state().tolist()
    make_cache().sweep(experiments.draw, {0: {"seed": 0, "scratch": np.zeros(1)}})
    assert (random.getstate(), torch.get_rng_state().tolist()) == states


def test_workers(experiments, make_cache, monkeypatch):
    """One test, since each worker takes seconds to import torch."""
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    scratch = np.zeros(1)
    calls = {seed: {"seed": seed, "scratch": scratch} for seed in range(4)}
    cache = make_cache("parallel", jobs=2)
    results = cache.sweep(experiments.draw, calls)
    assert results == make_cache("serial").sweep(experiments.draw, calls)
    draws, changed_copies, threads = zip(*results.values(), strict=True)
    assert len(np.unique(draws)) == 12
    assert changed_copies == threads == (1, 1, 1, 1)

    pool = {child.pid for child in multiprocessing.active_children()}
    indices = {index: {"index": index} for index in range(4)}
    assert {pid for *_, pid in cache.sweep(experiments.span, indices).values()} <= pool
    timed = cache.sweep(experiments.span, indices, timed=True).values()
    moments = [moment for *span, _ in timed for moment in span]
    assert moments == sorted(moments)

    with pytest.raises(RuntimeError, match="a worker died while computing die for"):
        cache.sweep(experiments.die, indices)
    assert not multiprocessing.active_children()


def test_workers_give_way_to_fresh_ones_after_a_reload(experiments, make_cache, write_module):
    cache = make_cache(jobs=2)
    assert cache.sweep(experiments.square, squares(1, 2)) == {1: 1, 2: 4}
    write_module("experiments.py", "import os\ndef square(x):\n    return os.getpid()")
    found = cache.sweep(importlib.reload(experiments).square, squares(1, 2))
    assert set(found.values()) <= {child.pid for child in multiprocessing.active_children()}


class KilledError(Exception):
    pass


def train(steps_taken, killed_at=None):
    """Two loops in a row, the first with a loop inside it."""
    torch.manual_seed(0)
    random.seed(0)
    state = {"x": torch.zeros(2)}

    def loop(steps):
        return resumable(steps, save=lambda: state, load=state.update)

    def step():
        if len(steps_taken) == killed_at:
            raise KilledError
        steps_taken.append(None)
        state["x"] = 0.9 * state["x"] + torch.randn(2) + random.random()

    for _ in loop(2):
        for _ in loop(3):
            step()
    for _ in loop(3):
        step()
    return state["x"]


@pytest.mark.parametrize("killed_at", range(9))
def test_a_killed_loop_resumes_bit_for_bit(tmp_path, monkeypatch, killed_at):
    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
    steps_taken = []
    with pytest.raises(KilledError), checkpoints.stored_in(tmp_path):
        train(steps_taken, killed_at)
    with checkpoints.stored_in(tmp_path):
        resumed = train(steps_taken)
    assert torch.equal(resumed, train([]))
    assert len(steps_taken) == 9


def test_a_loop_takes_numpys_integers_as_range_does():
    assert list(resumable(np.int64(3), save=dict, load=print)) == [0, 1, 2]


def test_a_corrupt_checkpoint_restarts_the_loop(tmp_path):
    (tmp_path / "checkpoint-0.npz").write_bytes(b"PK")
    with pytest.warns(UserWarning, match="unreadable"), checkpoints.stored_in(tmp_path):
        assert torch.equal(train([]), train([]))


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    shutil.copy(
        Path(__file__).parents[1] / "fixtures/checkpoint1.npz", tmp_path / "checkpoint-0.npz"
    )
    state = {}
    with checkpoints.stored_in(tmp_path):
        assert list(resumable(4, save=dict, load=state.update)) == [2, 3]
    assert state["x"].tolist() == [1, 2]
    assert torch.rand(()) == torch.rand((), generator=torch.Generator().manual_seed(7))


@pytest.mark.parametrize("release", ["8b2078b", "83065fa"])
def test_a_releases_entry_opens(release):
    (path,) = Path(__file__).parents[1].glob(f"fixtures/cache_{release}/*/result.npz")
    stored = {"name": "stored", "array": np.arange(3.0), "more": [torch.ones(2), {1: (2.0,)}]}
    assert repr(storage.load(path)["result"]) == repr(stored)


def test_a_full_disk_leaves_no_entry_and_a_later_run_succeeds(
    experiments, make_cache, fill_disk, monkeypatch, tmp_path
):
    with monkeypatch.context() as restored:
        restored.setattr(os, "fsync", os.fsync)
        fill_disk()
        with pytest.raises(OSError, match=r"cannot write .*result.npz: No space left"):
            make_cache().sweep(experiments.square, squares(2))
    assert {path.name for path in tmp_path.glob("cache/*/*")} <= {".lock"}
    assert make_cache().sweep(experiments.square, squares(2)) == {2: 4}


def test_progress_reaches_whoever_watches(monkeypatch, capsys):
    monkeypatch.delenv(progress.CHANNEL)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    shown = ""
    for _ in resumable(2000, save=dict, load=print, label="Adam"):
        time.sleep(0.01)
        if "/2000" in (shown := shown + capsys.readouterr().err):
            break
    assert "Adam" in shown
    assert progress.CHANNEL not in os.environ


def test_workers_and_the_checks_of_the_command_load_no_plotting_or_notebook_package():
    code = "import sys, common.repro.running.workers, common.repro.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "pandas", "IPython", "papermill"} & set(loaded)
