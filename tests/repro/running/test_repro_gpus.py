"""What is done for a GPU, with stand-ins for torch's CUDA and MPS calls."""

import os
import re
import subprocess
import warnings
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import pytest
import torch

from common.repro import Notebook, progress
from common.repro.cli import main
from common.repro.running import cluster, workers
from common.repro.settings import devices
from common.repro.store import randomness, storage


@pytest.fixture
def machine(monkeypatch, add_notebook):
    """`machine(kind, gpus)` returns the list of the GPUs that are made current."""

    def install(kind, gpus):
        current = []
        card = SimpleNamespace(total_memory=10e9)
        monkeypatch.delenv("SADDLEBOOK_JOBS", raising=False)
        monkeypatch.setattr(devices, "resolve", lambda _: (kind, gpus))
        monkeypatch.setattr(torch.cuda, "set_device", current.append)
        monkeypatch.setattr(torch.cuda, "get_device_name", str)
        monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: card)
        return current

    add_notebook("01_a")
    return install


@pytest.mark.parametrize(
    ("kind", "gpus", "jobs", "device", "timed", "first"),
    [
        ("cuda", [0, 2], None, "cuda", False, [0, 2]),
        ("cuda", [0, 2], 1, "cuda", False, [0, 2]),
        ("cuda", [0, 2], 5, "cuda", False, [0, 2, 0, 2, 0]),
        ("cuda", [2], 3, "cuda", False, [2, 2, 2]),
        ("cuda", [2], None, "cuda", False, []),
        ("cuda", [0, 2], 5, "cuda", True, []),
        ("cuda", [0, 2], 3, "cpu", False, [None] * 3),
        ("mps", [], None, "mps", False, []),
        ("mps", [], 2, "mps", False, [None] * 2),
    ],
)
def test_where_the_first_runs_go(machine, monkeypatch, kind, gpus, jobs, device, timed, first):
    """With none in `first`, the runs take turns in the notebook's own process."""
    given, at_once = [], []

    def submit(task, gpu):
        given.append(gpu)
        (future := Future()).set_result(task.compute())
        return future

    def wait(running, return_when):
        at_once.append(len(running))
        return SimpleNamespace(done=list(running)[:1])

    monkeypatch.setattr(workers._Pool, "submit", staticmethod(submit))
    monkeypatch.setattr(workers, "wait", wait)
    current = machine(kind, gpus)
    calls = {seed: {"seed": seed, "device": device} for seed in range(7)}
    assert Notebook("01_a", jobs=jobs).sweep(dict, calls, timed=timed) == calls
    assert given[: len(first)] == first and set(given) == set(first)
    assert max(at_once, default=0) == len(first)
    assert current == gpus[:1]


NEEDS = """
from common.repro.needs import Needs, Work

def needs(p, data_dir, device):
    return Needs([Work("steps", 9, 1, lambda: int, device_bytes=4e9)])
"""


@pytest.mark.parametrize(
    ("flags", "status", "size"), [([], 0, 4), (["--jobs", "4"], 0, 8), (["--jobs", "5"], 1, 12)]
)
def test_a_dry_run_counts_the_runs_that_share_a_gpu(
    machine, add_notebook, write_module, capsys, flags, status, size
):
    machine("cuda", [0, 1])
    write_module("toy.py", NEEDS)
    add_notebook("01_a", profile='needs = "toy:needs"')
    assert main(["run", "--dry-run", *flags]) == status
    assert f"{size}.0 GB on the device" in capsys.readouterr().out


@pytest.mark.parametrize(("gpu", "expected"), [(1, [1, "freed"]), (None, [])])
def test_a_worker_takes_its_gpu_and_gives_the_memory_back(monkeypatch, gpu, expected):
    events = []
    monkeypatch.setattr(torch.cuda, "set_device", events.append)
    monkeypatch.setattr(torch.cuda, "empty_cache", lambda: events.append("freed"))
    task = SimpleNamespace(check_values=int, compute=int)
    workers._work(cloudpickle.dumps(task), os.environ[progress.CHANNEL], gpu)
    assert events == expected


@pytest.mark.parametrize("kind", ["cuda", "mps"])
def test_a_checkpoint_brings_back_the_gpus_generator(monkeypatch, tmp_path, kind):
    generator = torch.Generator().manual_seed(3)
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: kind == "cuda")
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: kind == "mps")
    monkeypatch.setattr(getattr(torch, kind), "get_rng_state", generator.get_state)
    monkeypatch.setattr(getattr(torch, kind), "set_rng_state", generator.set_state)
    storage.save(tmp_path / "state.npz", randomness.get_state())
    drawn = torch.rand(3, generator=generator)
    randomness.set_state(storage.load(tmp_path / "state.npz", restore_devices=True))
    assert torch.equal(torch.rand(3, generator=generator), drawn)


def test_the_first_releases_checkpoints_hold_the_generators_of_all_gpus(monkeypatch):
    restored = []
    monkeypatch.setattr(torch.cuda, "set_rng_state_all", restored.extend)
    randomness.set_state(randomness.get_state() | {"cuda": ["first", "second"]})
    assert restored == ["first", "second"]


def test_the_recipe_gives_each_dask_worker_its_own_gpu(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/clusters.md").read_text()
    (recipe,) = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    programs = {"nvidia-smi": "echo GPU-a; echo GPU-b", "dask": "echo $CUDA_VISIBLE_DEVICES $1"}
    for name, text in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    started = subprocess.check_output(["/bin/sh", "-c", recipe], env={"PATH": tmp_path}, text=True)
    assert sorted(started.splitlines()) == ["GPU-a worker", "GPU-b worker"]


@pytest.mark.parametrize(
    ("gpus", "second", "warned"), [(2, "a:2", True), (1, "a:2", False), (2, "b:1", False)]
)
def test_dask_workers_that_crowd_on_the_first_gpu_are_named(monkeypatch, gpus, second, warned):
    seen = {name: {} for name in ["cuda", *(f"cuda:{k}" for k in range(gpus)), "cpu"]}
    replies = {"tcp://a:1": seen, f"tcp://{second}": seen}
    monkeypatch.setattr(cluster, "connect", lambda _: None)
    monkeypatch.setattr(cluster.Cluster, "_ask_all", lambda *_: replies)
    with warnings.catch_warnings(record=True, action="always") as said:
        assert cluster.Cluster("unused", "auto").device == "cuda"
    assert ["workers on a see several GPUs" in str(w.message) for w in said] == [True] * warned


@pytest.mark.parametrize("size", [3, 2**20])  # the second goes to the device in pieces
@pytest.mark.parametrize(("stored", "asked"), [("cuda:3", "cuda"), ("mps:0", "mps")])
def test_a_checkpoint_goes_to_the_current_gpu_and_a_result_to_the_cpu(
    monkeypatch, tmp_path, size, stored, asked
):
    def empty_strided(*layout, dtype, device):
        targets.append(device)
        return real(*layout, dtype=dtype, device="meta" if device == "meta" else "cpu")

    values, targets, real = torch.arange(float(size)), [], torch.empty_strided
    with monkeypatch.context() as patch:
        patch.setattr(torch.Tensor, "device", stored, raising=False)
        storage.save(tmp_path / "t.npz", values)
    monkeypatch.setattr(torch, "empty_strided", empty_strided)
    for checkpoint, device in ((True, asked), (False, "cpu")):
        assert torch.equal(storage.load(tmp_path / "t.npz", restore_devices=checkpoint), values)
        assert targets[-1] == device
