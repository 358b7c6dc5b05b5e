"""Readers' copies of the notebooks and profiles of earlier releases."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from common import _moved
from common.experiments.judging.claims import Claims, Outcome
from common.repro import Notebook, Verdict
from common.repro.cli import main
from common.repro.store.dependencies import Dependencies

HERE = Path(__file__).parent
# These functions of notebook 04 had gone by the second release, and have no equal.
GONE = ("score_snapshots", "train_seeds")


@pytest.mark.parametrize("release", ["8b2078b", "83065fa"])
def test_what_the_notebooks_imported_still_imports(release):
    lines = (HERE / f"{release}.txt").read_text().splitlines()
    assert len(lines) > 20
    for line in lines:
        if not line.endswith(GONE):
            exec(line, {})


@pytest.mark.parametrize("old", _moved.MOVED)
def test_an_old_name_is_the_new_module_itself(old):
    new = importlib.import_module(f"common.experiments.{_moved.MOVED[old]}")
    assert importlib.import_module(f"common.{old}") is new
    assert new.__spec__.name == new.__name__


def test_a_name_that_never_existed_does_not_import():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("common.plots.theor")


def test_the_caches_keys_see_code_through_its_old_name():
    importlib.import_module("common.experiments.gan")
    found = Dependencies()
    found.add("common.experiments.gan", ("train",))
    assert "common.experiments.gans.losses" in found.digests


def test_evidence_may_come_under_its_old_name():
    claims, nb = Claims(), Notebook("00_start_here")

    @claims.add("gauss-sum", source="", statement="")
    def rule(shortfall):
        """Nothing is judged."""
        return Outcome(Verdict.NOT_RUN, shortfall)

    claims.record(nb, lacking="a GPU")
    assert nb._claims["gauss-sum"].measured == "a GPU"


@pytest.fixture
def copy(tmp_path, monkeypatch):
    shutil.copytree(HERE.parents[1] / "notebooks", tmp_path / "notebooks")
    monkeypatch.setenv("SADDLEBOOK_ROOT", str(tmp_path))
    return tmp_path / "notebooks/profiles"


def test_an_old_profiles_needs_are_found(copy, capsys):
    new, old = copy / "02_bilinear.toml", 'needs = "common.planning.small:bilinear"\n'
    new.write_text(old + new.read_text().partition("\n")[2])
    tour = copy / "00_start_here.toml"
    tour.write_text(old.replace("bilinear", "tour") + tour.read_text())
    assert main(["run", "--dry-run", "--profile", "smoke", "--only", "00,02"]) == 0
    assert capsys.readouterr().out.count("GB on the host") == 1


def test_a_profile_without_a_newer_parameter_loses_only_its_forecast(copy, capsys):
    profile = copy / "02_bilinear.toml"
    profile.write_text(profile.read_text().replace("[study_size]", "[size_of_the_study]"))
    assert main(["run", "--dry-run", "--profile", "smoke", "--only", "02"]) == 0
    said = capsys.readouterr().err
    assert "study_size" in said and "saddlebook copy" in said


CELLS = {  # in this order, and whether each is told to get a new copy
    "import common; 1 / 0": False,
    "common.methods.Gda": False,
    "from common.experiments.point_gan import train_seeds": True,
    "from common.experiments import two_variable; two_variable.limits": True,
    "from common.experiments import large_game": False,
    "large_game.distances(no_such_argument=1)": True,
}
SHELL = """
import sys
from IPython.core.interactiveshell import InteractiveShell
for cell in sys.argv[1:]:
    print("<cell>", file=sys.stderr)
    InteractiveShell.instance().run_cell(cell)
"""


@pytest.mark.parametrize("line", sorted(_moved._OLD_LINES))
def test_a_copy_that_imports_nothing_moved_is_known_by_its_first_cell(line, capsys):
    forwarder = _moved._Forwarder()
    for cell, error in ((f"import numpy\n{line}\n", None), ("run['evaluations']", KeyError())):
        forwarder.explain(SimpleNamespace(info=SimpleNamespace(raw_cell=cell), error_in_exec=error))
    assert capsys.readouterr().err.count("saddlebook copy") == 1


def test_an_old_copy_that_fails_is_told_how_to_get_a_new_one(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    run = subprocess.run([sys.executable, "-c", SHELL, *CELLS], capture_output=True, text=True)
    told = ["saddlebook copy" in said for said in run.stderr.split("<cell>")[1:]]
    assert told == list(CELLS.values())
