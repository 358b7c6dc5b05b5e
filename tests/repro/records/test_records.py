"""Recording runs, answering from the records, and noticing when they no longer fit."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from common.repro import Notebook
from common.repro.errors import SettingError
from common.repro.records import verifying
from common.repro.records.folder import Records
from common.repro.records.naming import LeftOut, Run
from common.repro.store import storage
from common.repro.store.cache import Cache
from common.repro.store.surroundings import Survey

PATCHED = Cache.patched
STUDY = """
from dataclasses import dataclass
import numpy as np
from common.repro import resumable

DAMPING = 1.0

@dataclass(frozen=True)
class Descent:
    lr: float
    def step(self, z):
        return z - DAMPING * self.lr * z

def train(method, seed, device="cpu"):
    if seed == 13:
        raise RuntimeError("unlucky")
    state = {"z": np.random.default_rng(seed).normal(size=20)}
    for _ in resumable(8, save=lambda: state, load=state.update):
        state["z"] = method.step(state["z"])
    return {"norm": float(np.linalg.norm(state["z"])), "weights": state["z"]}

def score(network, power):
    return float(np.sum(network["z"] ** power))

def logistic(rate, start):
    xs = [start]
    for _ in range(300):
        xs.append(rate * xs[-1] * (1 - xs[-1]))
    return np.array(xs)
"""


@pytest.fixture
def study(add_notebook, write_module, monkeypatch):
    """`study(old, new)` imports the experiments afresh, after an edit to their file."""
    add_notebook("01_a")
    monkeypatch.delenv("SADDLEBOOK_PROFILE")
    monkeypatch.setattr(Cache, "patched", lambda *_: set())  # it takes seconds to start a worker

    def load(old="", new=""):
        assert old in STUDY
        write_module("study.py", STUDY.replace(old, new))
        sys.modules.pop("study", None)
        return importlib.import_module("study")

    return load


def session(study, records, profile="smoke", seeds=(0, 1), power=2, **options):
    """What a notebook does. Returns its numbers and its entry in the manifest."""
    nb = Notebook("01_a", profile, options.pop("overrides", {}), records=records, jobs=1, **options)
    shutil.rmtree(nb._results.folder.parent / "cache", ignore_errors=True)
    calls = {seed: {"method": study.Descent(nb.parameters.lr), "seed": seed} for seed in seeds}
    runs = nb.sweep(study.train, calls)
    total = nb.run(study.score, network={"z": runs[0]["weights"]}, power=power)
    nb.table(pd.DataFrame({"total": [total]}), "p_table1", caption="Sum.")
    nb.finish()
    return [total, *(run["norm"] for run in runs.values())], nb._results.entries()["01_a"]


def counts(entry):
    return entry["runs"]["recorded"], entry["runs"]["computed"]


def test_records_give_the_numbers_again_and_say_where_they_are_from(study, project):
    numbers, made = session(study(), "keep")
    start = np.random.default_rng(0).normal(size=20)
    assert numbers[0] == pytest.approx(0.9**16 * start @ start)
    again, drawn = session(study(), "only")
    assert (again, counts(drawn), drawn["seeds"]) == (numbers, (3, 0), [0, 1])
    for place in (drawn["origin"], *(project / "results/recorded").glob("tables/*.md")):
        text = place if isinstance(place, str) else place.read_text()
        assert f"From records made on {made['finished'][:10]}" in text
        assert made["hardware"]["processor"] in text
    *_, record = storage.read(next(project.glob("results/records/*.npz")))["records"].values()
    assert list(record["result"]["weights"]) == ["left out"]
    assert "0.1" in record["arguments"]["method"]


def test_only_recording_writes_records(study, project):
    for mode in ("use", "ignore"):
        session(study(), mode)
    assert not (project / "results/records").exists()
    session(study(), "keep")
    assert counts(session(study(), "ignore")[1]) == (0, 3)
    assert counts(session(study(), "use", force=True)[1]) == (0, 3)


def test_each_run_is_kept_as_it_ends_and_is_not_repeated(study, project):
    with pytest.raises(RuntimeError, match="unlucky"):
        session(study(), "keep", seeds=(0, 13))
    assert Records(project / "results").largest_profile("01_a") is None
    assert [path.parent.name for path in project.glob("results/records/**/*.npz")] == [
        "study.train"
    ]
    assert counts(session(study(), "keep")[1]) == (1, 3)  # the first again, for its weights
    (bundle,) = project.glob("results/records/**/*.npz")
    assert len(storage.read(bundle)["records"]) == 3
    written = bundle.stat().st_mtime_ns
    assert counts(session(study(), "keep")[1]) == (3, 0)
    assert bundle.stat().st_mtime_ns == written


@pytest.mark.parametrize(("renewed", "other"), [("smoke", "laptop"), ("laptop", "smoke")])
def test_a_run_that_is_recorded_again_is_replaced_in_every_bundle(study, project, renewed, other):
    for profile in (renewed, other):
        before, _ = session(study(), "keep", profile)
    edit = "DAMPING = 1.0", "DAMPING = 2.0"
    after, _ = session(study(*edit), "keep", renewed, force=True)
    assert after[1] == pytest.approx(before[1] * (8 / 9) ** 8)
    assert session(study(*edit), "only", renewed)[0] == after
    assert len([*project.glob("results/records/**/*.npz")]) == 2


def test_an_unfinished_recording_goes_before_the_bundle(study):
    before, _ = session(study(), "keep")
    edit = "DAMPING = 1.0", "DAMPING = 2.0"
    with pytest.raises(RuntimeError, match="unlucky"):
        session(study(*edit), "keep", seeds=(0, 13), force=True)
    records = Notebook("01_a", "smoke")._records
    norms = {records.load(name)["result"]["norm"] for name in records.names_of("study.train")}
    assert sorted(norms) == pytest.approx([before[1] * (8 / 9) ** 8, before[2]])


def test_changing_a_recorded_result_does_not_change_the_record(study):
    module = study()
    for mode in ("keep", "only"):
        nb = Notebook("01_a", "smoke", records=mode, jobs=1)
        for _ in range(2):
            orbit = nb.run(module.logistic, rate=2.0, start=0.5)
            assert (orbit == 0.5).all()
            orbit += 1
        nb.finish()


def test_two_peoples_records_add_up_with_no_file_in_conflict(study, project, tmp_path):
    folders = [tmp_path / name for name in ("one", "other")]
    for folder in folders:
        numbers, _ = session(study(), "keep", results_dir=folder)
    one, other = (
        {path.name: path.read_bytes() for path in folder.glob("records/**/*") if path.is_file()}
        for folder in folders
    )
    assert all(one[path] == other[path] for path in one.keys() & other.keys())
    for folder in folders:
        shutil.copytree(folder / "records", project / "results/records", dirs_exist_ok=True)
    assert session(study(), "only")[0] == numbers


def test_jupyter_takes_the_largest_complete_profile(study, project, capsys):
    for profile, seeds in (("smoke", [0]), ("laptop", [0, 1]), ("overnight", [0, 1, 2])):
        session(study(), "keep", profile, seeds)
    assert Notebook("01_a").profile == "overnight"
    assert "come from records" in capsys.readouterr().out
    next(project.glob("results/records/01_a-overnight-*.npz")).unlink()
    assert Notebook("01_a").profile == "laptop"
    with pytest.raises(
        SettingError, match=r"study.train/\w+ for 2.*overnight --only 01_a --record"
    ):
        session(study(), "only", "overnight", [0, 1, 2])
    toml = project / "notebooks/profiles/01_a.toml"
    toml.write_text(toml.read_text().replace("laptop = [100, 1000]", "laptop = [100]"))
    assert Notebook("01_a").profile == "smoke"


def test_what_a_reader_changes_is_computed_after_a_note(study, capsys):
    numbers, _ = session(study(), "keep")
    assert counts(session(study(), "use")[1]) == (3, 0)
    assert "Computing" not in capsys.readouterr().out

    found, entry = session(study(), "use", overrides={"lr": 0.5})
    assert (found[1], counts(entry)) == (pytest.approx(numbers[1] * (5 / 9) ** 8), (0, 3))
    note = capsys.readouterr().out
    assert "Computing 2 runs of study.train" in note and 'profile = "laptop"' in note

    found, entry = session(study(), "use", power=0)  # which needs the weights that were left out
    assert (found[0], counts(entry)) == (20, (2, 2))
    assert entry["origin"].startswith("Partly from records")

    found, entry = session(study("z - DAMPING", "z + DAMPING"), "use")
    assert (found[1], counts(entry)) == (pytest.approx(numbers[1] * (11 / 9) ** 8), (0, 3))
    assert counts(session(study("DAMPING = 1.0", "DAMPING = 1.0  # none"), "use")[1]) == (3, 0)


def test_an_assignment_to_the_library_is_computed(study, monkeypatch):
    numbers, _ = session(module := study(), "keep")
    monkeypatch.setattr(Cache, "patched", PATCHED)
    module.DAMPING = 0.0
    assert session(module, "use")[0][1] == pytest.approx(numbers[1] / 0.9**8)


def test_a_refactoring_keeps_the_records_once_it_is_verified(study):
    numbers, _ = session(study(), "keep")
    refactoring = "    lr: float\n", "    lr: float\n    momentum: float = 0.0\n"
    with pytest.warns(UserWarning, match="code behind study.* has changed"):
        assert session(study(*refactoring), "only")[0] == numbers
    assert counts(session(study(*refactoring), "use")[1]) == (0, 3)
    outcomes = session(study(*refactoring), "renew")[1]["verified"].values()
    assert sorted(outcomes) == [
        "agrees",
        "not checked: it needs weights, which records do not keep",
    ]
    assert counts(session(study(*refactoring), "use")[1]) == (3, 0)


@pytest.mark.parametrize("long", [False, True])
def test_verifying_catches_a_changed_update_rule(study, project, monkeypatch, long):
    session(study(), "keep")
    if long:
        monkeypatch.setattr(verifying, "_WHOLE_SECONDS", 0)
        assert "agrees in its first steps" in session(study(), "verify")[1]["verified"].values()
    listed = (project / "results/records/01_a-smoke.json").read_bytes()
    with pytest.raises(SettingError, match=r"study.train/\w+ DIFFERS in first steps"):
        session(study("DAMPING = 1.0", "DAMPING = 1.01"), "renew")
    assert (project / "results/records/01_a-smoke.json").read_bytes() == listed


@pytest.mark.parametrize(
    ("formula", "outcome"),
    [
        ("rate * xs[-1] * (1 - xs[-1])", "agrees"),
        ("rate * (xs[-1] - xs[-1] ** 2)", "agrees where rounding does not decide"),
        ("rate * xs[-1] * (1 - xs[-1]) * 0.999", "DIFFERS in result"),
    ],
)
def test_in_a_chaotic_run_other_rounding_passes_and_another_rule_does_not(study, formula, outcome):
    arguments = {"rate": 3.9, "start": 0.2}
    record = {"seconds": 0, "opening": None, "made": {"hardware": {"device": "cpu"}}}
    record["result"] = study().logistic(**arguments)
    edited = study("rate * xs[-1] * (1 - xs[-1])", formula).logistic
    verifier = verifying.Verifier()
    verifier.check(Run.of(edited, arguments, False, Survey(edited)), record)
    assert [*verifier.outcomes.values()] == [outcome]


def test_the_device_is_no_part_of_a_records_name_and_every_other_argument_is(study):
    module = study()

    def name(**changed):
        arguments = {"method": module.Descent(0.1), "seed": 0} | changed
        return Run.of(module.train, arguments, False, Survey(module.train)).name

    assert name() == name(device="cuda")
    others = [name(seed=1), name(seed=0.0), name(method=module.Descent(np.nextafter(0.1, 1)))]
    assert len({name(), *others}) == 4


@pytest.mark.parametrize("newer", [False, True])
def test_a_record_that_cannot_be_read_is_named_and_kept(study, project, newer):
    session(study(), "keep")
    path = next(project.glob("results/records/*.npz"))
    storage.save(path, {"format": 2}) if newer else path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(SettingError, match="update Saddlebook" if newer else "Restore it") as error:
        session(study(), "use")
    assert path.name in str(error.value) and path.exists()


@pytest.mark.parametrize("stored", ["format1", "format1_bundled"])
def test_records_of_format_1_open(stored):
    folder = Path(__file__).parent / stored
    (listed,) = (json.loads(path.read_text()) for path in folder.glob("records/*.json"))
    score, first, second = (Records(folder).load(name) for name in listed["runs"])
    start = np.random.default_rng(0).normal(size=20)
    assert score["result"] == pytest.approx(0.9**16 * start @ start)
    assert all(isinstance(each["result"]["weights"], LeftOut) for each in (first, second))
