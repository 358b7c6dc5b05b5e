"""The command, from end to end, on tiny notebooks."""

import importlib
import json
import os
import signal
import sys

import nbformat
import psutil
import pytest
import torch

from common.repro.cli import main

WHOLE = (
    """
    import sys, warnings
    import matplotlib.pyplot as plt
    from common.repro import Notebook, Verdict
    nb = Notebook("03_whole", profile, overrides, **options)
    nb.parameters
    """,
    """
    def double(x, seed):
        return 2 * x
    print(nb.run(double, x=nb.parameters.lr, seed=4), nb.parameters.restart, flush=True)
    warnings.warn("look out")
    print(sys.executable, nb.data_dir)
    """,
    """
    fig, ax = plt.subplots(figsize=(1, 1))
    nb.figure(fig, "paper_fig01", caption="Empty.")
    nb.claim("paper-1", source="", statement="", measured="", verdict=Verdict.FAILS)
    nb.finish()
    """,
)


def test_a_run_with_failures(project, add_notebook, tmp_path, monkeypatch, capsys):
    broken = add_notebook("01_broken", "raise KeyError('the cause')", "print('unreached')")
    add_notebook("02_dead", "import os; os._exit(1)")
    whole = add_notebook("03_whole", *WHOLE)
    marked = add_notebook("04_unfinished")
    marked.write_text(marked.read_text(), encoding="utf-8-sig")  # as some editors save it
    broken_before, source = broken.read_bytes(), nbformat.read(whole, 4)
    results = tmp_path / "out put/smoke"
    (results / "notebooks").mkdir(parents=True)
    (results / "notebooks/01_broken.ipynb").write_text("earlier")
    monkeypatch.chdir(tmp_path)

    settings = ["--set", "lr=1e-3", "--set", "restart=false"]
    assert main(["run", "--results-dir", "out put", "--store", *settings]) == 1

    out, err = capsys.readouterr()
    assert "KeyError: 'the cause'" in err
    assert "02_dead: its kernel died" in err
    assert "04_unfinished: it published nothing" in err
    assert "look out" in err
    summary = {line.split()[0]: line.split() for line in out.splitlines() if line[:1].isdigit()}
    assert [row[1] for row in summary.values()] == ["FAILED", "FAILED", "ok", "FAILED"]
    assert summary["03_whole"][-5:] == ["0", "0", "1", "0", "0"]

    assert broken.read_bytes() == broken_before
    assert (results / "notebooks/01_broken.ipynb").read_text() == "earlier"
    assert "the cause" in (results / "notebooks/01_broken.failed.ipynb").read_text()
    assert sys.executable in (results / "notebooks/03_whole.ipynb").read_text()
    assert (results / "figures/paper_fig01.pdf").exists()
    assert 'href="notebooks/03_whole.html"' in (results / "index.html").read_text()
    page = (results / "notebooks/03_whole.html").read_text()
    assert 'src="../figures/paper_fig01.png"' in page
    assert sys.executable not in page
    assert json.loads((results / "manifest.json").read_text())["notebooks"]["03_whole"][
        "seeds"
    ] == [4]

    stored = nbformat.read(whole, 4)
    nbformat.validate(stored)
    for part in ("id", "source", "metadata"):
        assert [cell[part] for cell in stored.cells] == [cell[part] for cell in source.cells]
    assert [cell.execution_count for cell in stored.cells[1:]] == [1, 2, 3, 4]
    (printed,) = stored.cells[3].outputs
    assert printed.text.startswith("0.002 False\n<environment>/")
    assert printed.text.endswith(" data\n")
    assert sum("image/png" in output.data for output in stored.cells[4].outputs) == 1
    assert "papermill" not in whole.read_text()


# What finish() leaves for the runner, without the seconds that its imports take.
PUBLISH = """
    import json, pathlib
    manifest = pathlib.Path(options["results_dir"], profile, "manifest.json")
    manifest.parent.mkdir(parents=True)
    record = {"runs": {"cached": 0, "computed": 0}}
    manifest.write_text(json.dumps({"format": 1, "notebooks": {"01_light": record}}))
"""


@pytest.mark.filterwarnings("ignore:there is no report")
def test_notebooks_are_left_alone_without_store(add_notebook):
    path = add_notebook("01_light", PUBLISH)
    before = path.read_bytes()
    assert main(["run"]) == 0
    assert path.read_bytes() == before


@pytest.mark.filterwarnings("ignore:there is no report")
def test_store_spares_a_notebook_that_was_edited_meanwhile(add_notebook, capsys):
    path = add_notebook("01_light", PUBLISH, "open('01_light.ipynb', 'w').write('edited')")
    assert main(["run", "--store"]) == 1
    assert "edited during the run" in capsys.readouterr().err
    assert path.read_text() == "edited"


WALK = """
    import os, time, torch
    from common.repro.store import checkpoints
    from common.repro import resumable

    steps_taken = []

    def walk(seed):
        state = {"x": torch.zeros(3)}
        for step in resumable(5, save=lambda: state, load=state.update):
            if step == 3 and "HANG" in os.environ:
                open(f"hanging{seed}", "w").close()
                time.sleep(600)
            steps_taken.append(step)
            state["x"] += torch.randn(3)
        return state["x"]

    if "HANG" in os.environ:
        checkpoints.INTERVAL_SECONDS = 0
"""
SWEEP = """
    from common.repro import Notebook
    from walking import walk
    nb = Notebook("01_long", **options | {"jobs": 2})
    nb.sweep(walk, {seed: {"seed": seed} for seed in range(2)})
"""
COMMAND = """
import signal
from common.repro.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore Ctrl-C
raise SystemExit(main())
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_run_leaves_no_process_and_resumes(
    project, add_notebook, write_module, make_cache, wait_until, tmp_path, monkeypatch, stop, status
):
    write_module("walking.py", WALK)
    add_notebook("01_long", SWEEP)
    with monkeypatch.context() as environment:
        environment.setenv("HANG", "1")
        environment.setenv("PYTHONPATH", str(tmp_path / "code"), prepend=os.pathsep)
        environment.setenv("TMPDIR", str(tmp_path))
        command = psutil.Popen([sys.executable, "-c", COMMAND, "run", "--results-dir", tmp_path])
    try:
        wait_until(lambda: command.poll() or len(list(project.glob("notebooks/hanging*"))) == 2)
        family = command.children(recursive=True)
        assert len(family) >= 3
    finally:
        command.send_signal(stop)
    assert command.wait(240) == status
    wait_until(lambda: all(map(has_ended, family)))

    walking = importlib.import_module("walking")
    calls = {seed: {"seed": seed} for seed in range(2)}
    resumed = make_cache().sweep(walking.walk, calls)
    assert walking.steps_taken == [3, 4, 3, 4]
    unbroken = make_cache("unbroken").sweep(walking.walk, calls)
    assert all(torch.equal(resumed[seed], unbroken[seed]) for seed in calls)
    assert not list(tmp_path.glob("cache/*/checkpoint*"))
