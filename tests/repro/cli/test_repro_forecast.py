import pytest

from common.repro.cli import main

NEEDS = """
from common.repro.needs import Needs, Work

def needs(p, data_dir, device):
    def start():
        bytearray(p.bytes)
        return lambda: sum(range(1000))

    work = Work("steps", 4, p.steps, start, device_bytes=p.bytes)
    fetch = [lambda: (data_dir.parent / "fetched").touch()]
    return Needs([work], ["no faces: ask for them"] * p.missing, ["digits"], 0, fetch)
"""
PROFILE = """needs = "toy:needs"
[steps]
smoke = 10
[bytes]
smoke = 0
[missing]
smoke = 0
"""


@pytest.fixture
def toy(add_notebook, write_module):
    write_module("toy.py", NEEDS)
    add_notebook("01_toy", "raise SystemExit", profile=PROFILE)


def test_a_dry_run_fetches_and_writes_nothing(toy, project, capsys):
    before = set(project.rglob("*"))
    assert main(["run", "--dry-run", "--set", "steps=1e12", "--jobs", "2"]) == 0
    said = capsys.readouterr().out
    assert all(word in said for word in ("digits", "GB on the host", "days"))
    assert set(project.rglob("*")) == before


@pytest.mark.parametrize(
    ("setting", "cause"), [("missing=1", "no faces"), ("bytes=1e15", "GB of memory")]
)
def test_a_run_that_cannot_finish_does_not_start(toy, project, setting, cause, capsys):
    assert main(["run", "--set", setting]) == 2
    assert cause in capsys.readouterr().err
    assert not (project / "results").exists()
    assert main(["run", "--dry-run", "--set", setting]) == 1


def test_a_dry_run_takes_no_step_that_would_not_fit_in_memory(toy, capsys):
    assert main(["run", "--dry-run", "--set", "bytes=1e15"]) == 1
    said = capsys.readouterr().out
    assert "PROBLEM it needs about 1,000,001.6 GB of memory" in said and "not estimated" in said


def test_a_notebook_needs_no_forecast(add_notebook, capsys):
    add_notebook("01_plain", "raise SystemExit")
    assert main(["run", "--dry-run"]) == 0
    said = capsys.readouterr().out
    assert "not estimated" in said and "GB" not in said
