import importlib
import os
import sys
import textwrap
import time

import matplotlib as mpl
import nbformat
import pytest

from common.repro.running.workers import Workers
from common.repro.settings.options import Options
from common.repro.store.runs import runs_of
from common.repro.store.sweeps import Store
from common.repro.store.tasks import Task

PROFILE = """
[seeds]
help = "Number of <b>seeds</b>"
min = 1
max = 50
smoke = 2
paper = 5

[lr]
above = 0
smoke = 0.1

[sizes]
min = 1
smoke = [10]
laptop = [100, 1000]

[betas]
length = 2
smoke = [0.5, 0.9]

[restart]
smoke = true

[loss]
choices = ["hinge", "wasserstein"]
smoke = "hinge"

[weights]
path = true
smoke = ""
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty project, in a folder whose name is awkward for shells and for papermill."""
    root = tmp_path / "my {project}"
    (root / "notebooks/profiles").mkdir(parents=True)
    monkeypatch.setenv("SADDLEBOOK_ROOT", str(root))
    monkeypatch.setenv("SADDLEBOOK_PROFILE", "smoke")
    monkeypatch.delenv("SADDLEBOOK_RESULTS_DIR")
    monkeypatch.delenv("SADDLEBOOK_RECORDS")
    with mpl.rc_context():  # a Notebook sets its own style
        yield root


@pytest.fixture
def add_notebook(project):
    def add(name, *cells, profile=PROFILE):
        settings = "profile = None\noverrides = {}\noptions = {}"
        notebook = nbformat.v4.new_notebook(
            cells=[
                nbformat.v4.new_markdown_cell("# Title"),
                nbformat.v4.new_code_cell(settings, metadata={"tags": ["parameters"]}),
                *(nbformat.v4.new_code_cell(textwrap.dedent(cell).strip()) for cell in cells),
            ],
            metadata={"kernelspec": {"name": "absent", "display_name": "?", "language": "python"}},
        )
        path = project / f"notebooks/{name}.ipynb"
        nbformat.write(notebook, path)
        (project / f"notebooks/profiles/{name}.toml").write_text(profile)
        return path

    return add


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Write a user's module."""
    folder = tmp_path / "code"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(file, text):
        path = folder / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
        names.add(file.removesuffix(".py").partition("/")[0])
        importlib.invalidate_caches()

    yield write
    for name in [name for name in sys.modules if name.partition(".")[0] in names]:
        del sys.modules[name]


@pytest.fixture
def make_cache(tmp_path):
    pools = []

    def make(folder=".", jobs=1, workers=None, **options):
        pools.append(workers or Workers(jobs))
        options = Options.checked(results_dir=tmp_path / folder, **{"records": "ignore"} | options)
        return Store(options, pools[-1], {"commit": None})

    yield make
    for pool in pools:
        pool.close()


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.1)

    return wait


@pytest.fixture
def fill_disk(monkeypatch):
    """After `fill_disk(n)`, the disk takes n more flushes and then reports that it is full."""

    def fill(after=0):
        room = iter(range(after))

        def fsync(_):
            if next(room, None) is None:
                raise OSError(28, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)

    return fill


@pytest.fixture
def key(tmp_path):
    """`key(function, **arguments)` is the same wherever the cache would give the same entry."""

    def find(function=len, timed=False, **arguments):
        (run,) = runs_of(function, {0: arguments}, timed, tmp_path).values()
        return Task.of(run, tmp_path, tmp_path).folder.name

    return find
