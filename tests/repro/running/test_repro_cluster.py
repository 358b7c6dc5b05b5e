"""Sweeps on a real Dask scheduler and two workers, each with its own folder, on loopback."""

import importlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import torch
import yaml

import common
from common.repro import Notebook, progress
from common.repro.cli import main
from common.repro.errors import ClusterError, SettingError
from common.repro.running import cluster
from common.repro.store import conditions

WALKS = """
import os, time
from pathlib import Path
import torch
from common.repro.store import checkpoints
from common.repro import resumable

def walk(seed, gate=None):
    '''While the file `gate` exists, hang at step 3. Return the end, and the first step taken.'''
    state, taken = {"x": torch.zeros(3)}, []
    if gate:
        checkpoints.INTERVAL_SECONDS = 0
    for step in resumable(5, save=lambda: state, load=state.update, label="walking"):
        while step == 3 and gate and Path(gate).exists():
            Path(f"{gate}-{os.getpid()}").touch()
            time.sleep(0.05)
        taken.append(step)
        state["x"] += torch.randn(3)
    return state["x"].tolist(), taken[0]

def endless(seed, marker):
    if seed == 0:
        while not Path(marker).exists():
            time.sleep(0.05)
        raise ValueError("the cause")
    try:
        for _ in resumable(10**9, save=dict, load=print):
            Path(marker).touch()
            time.sleep(0.05)
    finally:
        Path(marker).unlink()

UNIT = 1

def unit(seed):
    return UNIT, str(torch.get_default_dtype())

def read(path):
    return Path(path).read_text()
"""
CELL = """
import dataclasses, os, time
import numpy as np, torch

@dataclasses.dataclass(frozen=True)
class Scale:
    factor: float

def draw(seed, make):
    time.sleep(0.02)
    return (make().factor * torch.randn(3)).tolist(), np.random.rand(), os.getpid()
"""


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    home, processes = tmp_path_factory.mktemp("cluster"), []

    def start(name, *arguments):
        folder = home / name
        folder.mkdir()
        (folder / "walks.py").write_text(WALKS)
        (folder / "data.txt").write_text("content")
        path = os.pathsep.join([str(folder), str(Path(common.__file__).parents[1])])
        variables = {"PYTHONPATH": path, "SADDLEBOOK_DATA_DIR": str(folder)}
        flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *flags, "--scheduler-file", "../file"]
        processes.append(subprocess.Popen(command, cwd=folder, env=os.environ | variables))

    try:
        start("scheduler", "scheduler", "--port", "0")
        for name in "ab":
            start(name, "worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
        with cluster.distributed.Client(scheduler_file=home / "file", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield SimpleNamespace(address=address, home=home, processes=processes)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def walks(write_module):
    write_module("walks.py", WALKS)
    return importlib.import_module("walks")


@pytest.fixture
def remote(servers, make_cache, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "NEWS_SECONDS", 0.2)
    (data := tmp_path / "data").mkdir()
    return make_cache("remote", workers=cluster.Cluster(servers.address, "cpu"), data_dir=data)


def seeds(count, **arguments):
    return {seed: {"seed": seed, **arguments} for seed in range(count)}


def test_a_notebooks_numbers_equal_the_local_ones(servers, project, add_notebook, tmp_path):
    exec(CELL, cell := {"__name__": "__main__"})
    add_notebook("01_a")
    draw, calls = cell["draw"], seeds(8, make=partial(cell["Scale"], 2.0))
    local = Notebook("01_a", results_dir=tmp_path / "local", jobs=1, device="cpu")
    nb = Notebook("01_a", scheduler=servers.address, device="cpu")
    expected, found = local.sweep(draw, calls), nb.sweep(draw, calls)
    assert [run[:2] for run in found.values()] == [run[:2] for run in expected.values()]
    assert {pid for *_, pid in found.values()} == {each.pid for each in servers.processes[1:]}
    assert len({pid for *_, pid in nb.sweep(draw, calls, timed=True).values()}) == 1
    nb.finish()
    record = json.loads((project / "results/smoke/manifest.json").read_text())["notebooks"]["01_a"]
    assert (record["jobs"], record["workers"][0]["device"]) == (2, "cpu")
    with pytest.raises(SettingError, match="not every worker has device 'cuda:99'"):
        Notebook("01_a", scheduler=servers.address, device="cuda:99")


def test_workers_read_their_own_copy_of_the_data(remote, walks, tmp_path):
    path = tmp_path / "data/data.txt"
    calls = {"text": {"path": str(path)}, "path": {"path": path}}
    path.write_text("content")
    assert remote.sweep(walks.read, calls) == {"text": "content", "path": "content"}
    path.write_text("changed here only")
    with pytest.raises(ClusterError, match=r"[ab]/data.txt is missing or different on worker"):
        remote.sweep(walks.read, calls)


def test_workers_take_a_cells_settings_and_refuse_its_assignments_by_name(remote, walks):
    with conditions.applied({"dtype": torch.float64}):
        assert set(remote.sweep(walks.unit, seeds(4)).values()) == {(1, "torch.float64")}
    assert set(remote.sweep(walks.unit, seeds(4)).values()) == {(1, "torch.float32")}
    walks.UNIT = 2
    with pytest.raises(ClusterError, match=r"value of walks\.UNIT"):
        remote.sweep(walks.unit, seeds(1))


def test_a_worker_with_other_code_is_refused(servers, remote, walks, write_module):
    file = servers.home / "b/walks.py"
    try:
        file.write_text(WALKS.replace("+=", "-="))
        with pytest.raises(ClusterError, match=r"worker tcp:.* has other code .*: walks\."):
            remote.sweep(walks.walk, seeds(1))
        (servers.home / "a/walks.py").write_text(file.read_text())
        write_module("walks.py", file.read_text())
        with pytest.raises(ClusterError, match="started before its code was last edited"):
            remote.sweep(importlib.reload(walks).walk, seeds(1))
    finally:
        for name in "ab":
            (servers.home / name / "walks.py").write_text(WALKS)
    write_module("only_here.py", "def f(seed): pass")
    with pytest.raises(ClusterError, match=r"only_here \(missing\)"):
        remote.sweep(importlib.import_module("only_here").f, seeds(1))


def test_an_error_comes_back_and_stops_the_other_runs(remote, walks, tmp_path, wait_until):
    marker = tmp_path / "running"
    with pytest.raises(ValueError, match=r"the cause\nwhile computing endless for 0"):
        remote.sweep(walks.endless, seeds(2, marker=str(marker)))
    wait_until(lambda: not marker.exists())


def test_a_killed_worker_or_scheduler_loses_nothing(
    servers, remote, walks, make_cache, tmp_path, monkeypatch, wait_until
):
    """The last to use the cluster, which it destroys."""
    bars = tmp_path / "progress"
    monkeypatch.setenv(progress.CHANNEL, str(bars))
    monkeypatch.setattr(cluster, "PIECE_BYTES", 5000)  # so that checkpoints travel in pieces
    scheduler, worker, _ = servers.processes
    unbroken = [end for end, _ in make_cache().sweep(walks.walk, seeds(4)).values()]

    def steps_saved():
        headers = [
            np.load(path)["header"] for path in tmp_path.glob("remote/cache/*/checkpoint-0.npz")
        ]
        return [dict(json.loads(h.tobytes())["value"]["dict"])["step"] for h in headers]

    def sweep_and_kill(process, gate, count, hanging):
        gate.touch()
        bars.write_text("")
        with ThreadPoolExecutor() as threads:
            sweep = threads.submit(remote.sweep, walks.walk, seeds(count, gate=str(gate)))
            try:
                wait_until(lambda: sweep.done() or steps_saved() == [3] * hanging)
                process.kill()
                wait_until(lambda: "null" in bars.read_text())  # the lost run's bar has closed
            finally:
                gate.unlink()
            return sweep.result().values()

    ends, first_steps = zip(*sweep_and_kill(worker, tmp_path / "gate", 4, hanging=2), strict=True)
    assert list(ends) == unbroken
    assert sorted(first_steps) == [0, 0, 0, 3]
    assert "walking" in bars.read_text()

    with pytest.raises(ClusterError, match="lost the Dask scheduler"):
        sweep_and_kill(scheduler, tmp_path / "gate2", 1, hanging=1)
    monkeypatch.setattr(walks.checkpoints, "INTERVAL_SECONDS", 30)  # which walk() changes
    resumed = make_cache("remote").sweep(walks.walk, seeds(1, gate=str(tmp_path / "gate2")))
    assert resumed == {0: (unbroken[0], 3)}


def test_an_unreachable_scheduler_is_refused(project, add_notebook, monkeypatch, capsys):
    add_notebook("01_a")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:  # bound but not listening, so it refuses connections
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert main(["run", "--scheduler", address]) == 2
    assert f"cannot reach a Dask scheduler at {address}" in capsys.readouterr().err
    assert not (project / "results").exists()


def test_the_slurm_example_asks_for_one_gpu_a_worker(tmp_path, monkeypatch, wait_until):
    page = (Path(__file__).parents[3] / "docs/clusters.md").read_text()
    blocks = dict(re.findall(r"```(yaml|py)\n(.*?)```", page, re.DOTALL))
    site = yaml.safe_load(blocks["yaml"])["jobqueue"]["slurm"]
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    site |= {"interface": None, "scheduler-options": loopback}
    (tmp_path / "sbatch").write_text(f'#!/bin/sh\ncp "$1" "{tmp_path}/job$$"\necho $$\n')
    (tmp_path / "sbatch").chmod(0o755)
    (tmp_path / "scancel").symlink_to(shutil.which("true"))
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    commands = []

    def run(command, check):
        commands.append(command)
        wait_until(lambda: len(list(tmp_path.glob("job*"))) == 8)

    importlib.import_module("dask_jobqueue")
    monkeypatch.setattr(subprocess, "run", run)
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        exec(blocks["py"], {})
    script = next(tmp_path.glob("job*")).read_text()
    for part in ("#SBATCH --gres=gpu:1", "#SBATCH -p gpu", "--nthreads 1", commands[0][-1]):
        assert part in script
    assert commands[0][0].exists()
