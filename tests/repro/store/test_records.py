"""Recording runs, answering from the records, and noticing when they no longer fit."""

import importlib
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from common.repro import Notebook
from common.repro.errors import SettingError
from common.repro.store import storage
from common.repro.store.records import Records
from common.repro.store.runs import runs_of

STUDY = """
from dataclasses import dataclass
import numpy as np
from common.repro import experiment, resumable

DAMPING = 1.0

@dataclass(frozen=True)
class Descent:
    lr: float
    def step(self, z):
        return z - DAMPING * self.lr * z

@experiment(networks=["weights"])
def train(method, seed, device="cpu"):
    if seed == 13:
        raise RuntimeError("unlucky")
    state = {"z": np.random.default_rng(seed).normal(size=20)}
    for _ in resumable(8, save=lambda: state, load=state.update):
        state["z"] = method.step(state["z"])
    return {"norm": float(np.linalg.norm(state["z"])), "weights": state["z"]}

def score(network, power):
    return float(np.sum(network["z"] ** power))

def read(data_dir):
    return open(f"{data_dir}/text").read()

def play(game, size=10, clip=None, options={}):
    return size * {"bump": 1.5, "cubes": 2.5}[options.get("game", game)]

def curve():
    return np.append(np.ones(1000), 0.125)

def apply(function):
    return function(np.array([[2.0, 1], [1, 2]]))[0, 1]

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
    total = nb.run(study.score, network={"z": runs[seeds[0]]["weights"]}, power=power)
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
    record, _ = storage.read(next(project.glob("results/records/study.train/*.npz")))["entries"]
    assert record["result"]["weights"] is None and list(record["left out"]) == ["weights"]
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
    assert counts(session(study(), "keep")[1]) == (1, 2)
    (bundle,) = project.glob("results/records/study.train/*.npz")
    assert len(storage.read(bundle)["entries"]) == 2
    written = bundle.stat().st_mtime_ns
    assert counts(session(study(), "keep")[1]) == (3, 0)
    assert bundle.stat().st_mtime_ns == written


@pytest.mark.parametrize(("renewed", "other"), [("smoke", "laptop"), ("laptop", "smoke")])
def test_a_run_that_is_recorded_again_is_replaced_for_every_profile(study, project, renewed, other):
    for profile in (renewed, other):
        before, _ = session(study(), "keep", profile)
    edit = "DAMPING = 1.0", "DAMPING = 2.0"
    after, _ = session(study(*edit), "keep", renewed)
    assert after[1] == pytest.approx(before[1] * (8 / 9) ** 8)
    assert session(study(*edit), "only", renewed)[0] == after
    assert len([*project.glob("results/records/**/*.npz")]) == 2


def test_after_a_merge_the_current_record_wins_whichever_is_newer(study, project, tmp_path):
    edits = [("", ""), ("DAMPING = 1.0", "DAMPING = 2.0")]
    made = [
        session(study(*e), "keep", results_dir=tmp_path / f"{k}")[0] for k, e in enumerate(edits)
    ]
    for branch in "01":
        shutil.copytree(tmp_path / branch, project / "results", dirs_exist_ok=True)
    assert [session(study(*edit), "only")[0] for edit in edits] == made


def test_stray_files_among_the_records_stop_nothing(study, project):
    numbers, _ = session(study(), "keep")
    for name in ("._01_a-smoke.json", "notes.json", "study.train/._a.npz"):
        (project / "results/records" / name).write_bytes(b"\0\5")
    assert [session(study(), mode)[0] for mode in ("keep", "only")] == [numbers] * 2


def test_no_key_of_a_result_is_left_out_for_its_name(study):
    plain = {"model": "linear", "weights": [0.25, 0.75]}
    for mode in ("keep", "only"):
        assert Notebook("01_a", "smoke", records=mode).run(dict, **plain) == plain


@pytest.mark.filterwarnings("ignore:Drawing")
def test_a_record_serves_without_its_data_and_says_when_that_has_changed(study, project):
    def draw(mode):
        nb = Notebook("01_a", "smoke", records=mode)
        text = nb.run(read, data_dir=str(nb.data_dir))
        nb.table(pd.DataFrame({"text": [text]}), "p_table1", caption="Text.")
        nb.claim("p-1", source="", statement="", measured=text, verdict="holds")
        marks = nb._files["tables/p_table1.md"].decode(), nb._claims["p-1"].scale
        return text, {"has changed" in each for each in marks}

    read, file = study().read, project / "data/text"
    file.parent.mkdir()
    file.write_text("first")
    assert draw("keep") == ("first", {False})
    file.write_text("second")
    assert (draw("only"), draw("use")) == (("first", {True}), ("second", {False}))
    file.unlink()
    assert draw("only") == ("first", {False})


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
    records = Records(project / "results")
    listed = records.listed("01_a")
    records.tidy({}, dropped=set(listed["overnight"]) - set(listed["laptop"]))
    assert Notebook("01_a").profile == "laptop"
    with pytest.raises(SettingError, match=r"train for 2.*overnight --only 01_a --record"):
        session(study(), "only", "overnight", [0, 1, 2])
    toml = project / "notebooks/profiles/01_a.toml"
    toml.write_text(f"{toml.read_text()}\n[added]\nsmoke = 1\n")
    assert Notebook("01_a").profile == "laptop"
    toml.write_text(toml.read_text().replace("laptop = [100, 1000]", "laptop = [100]"))
    assert Notebook("01_a").profile == "smoke"


def test_what_a_reader_changes_is_computed_after_a_note(study, capsys, monkeypatch):
    monkeypatch.setattr("common.repro.store.sweeps._WORTH_A_NOTE", -1)
    numbers, _ = session(study(), "keep")
    capsys.readouterr()
    assert counts(session(study(), "use")[1]) == (3, 0)
    assert "Computing" not in capsys.readouterr().out

    found, entry = session(study(), "use", overrides={"lr": 0.5})
    assert (found[1], counts(entry)) == (pytest.approx(numbers[1] * (5 / 9) ** 8), (0, 3))
    note = capsys.readouterr().out
    assert "Computing 2 runs of study.train" in note and 'profile = "laptop"' in note

    found, entry = session(study(), "use", power=0)  # which needs the weights that were left out
    assert (found[0], counts(entry)) == (20, (2, 1))
    assert entry["origin"].startswith("Partly from records")

    found, entry = session(study("z - DAMPING", "z + DAMPING"), "use")
    assert (found[1], counts(entry)) == (pytest.approx(numbers[1] * (11 / 9) ** 8), (0, 3))
    assert counts(session(study("DAMPING = 1.0", "DAMPING = 1.0  # none"), "use")[1]) == (3, 0)


def test_an_assignment_to_a_module_is_computed(study):
    numbers, _ = session(module := study(), "keep")
    module.DAMPING = 0.0
    assert session(module, "use")[0][1] == pytest.approx(numbers[1] / 0.9**8)


def both_sizes(study):
    """Small records, and large ones that share no run with them."""
    session(study(), "keep")
    return session(study(), "keep", "overnight", seeds=(2, 3))[0]


def large(module, mode="use"):
    return session(module, mode, "overnight", seeds=(2, 3))


@pytest.mark.parametrize(
    "refactoring",
    [("    lr: float\n", "    lr: float\n    momentum: float = 0.0\n"), ("state", "held")],
)
def test_a_refactoring_keeps_the_records_once_it_is_verified(study, refactoring):
    numbers = both_sizes(study)
    with pytest.warns(UserWarning, match="has changed since"):
        found, entry = large(study(*refactoring), "only")
    assert found == numbers and "has changed" in entry["origin"]
    said = session(study(*refactoring), "verify")[1]["verified"]
    assert "study.train: 2 covered by the small runs" in said
    assert counts(large(study(*refactoring))[1]) == (0, 3)
    session(study(*refactoring), "renew")
    assert counts(large(study(*refactoring))[1]) == (3, 0)


@pytest.mark.parametrize(
    ("edit", "where"),
    [
        (("DAMPING = 1.0", "DAMPING = 1.01"), r"train for 0 differs in result\['norm'\]"),
        (('"weights": state["z"]', '"weights": 2 * state["z"]'), "score differs in result"),
    ],
)
def test_verifying_catches_a_changed_rule_and_changed_networks(study, edit, where):
    both_sizes(study)
    with pytest.raises(SettingError, match=where):
        session(study(*edit), "renew")
    assert counts(large(study(*edit))[1]) == (0, 3)


def test_small_runs_that_were_recorded_after_a_change_verify_nothing_from_before(study):
    both_sizes(study)
    edit = "DAMPING = 1.0", "DAMPING = 2.0"
    session(study(*edit), "keep")
    said = session(study(*edit), "renew")[1]["verified"]
    assert "study.train: 2 not verified, since no small run was recorded with their code" in said
    assert counts(large(study(*edit))[1]) == (0, 3)


@pytest.mark.parametrize(
    ("large", "edit", "timed", "outcome"),
    [
        ({"game": "cubes"}, ("2.5", "77.5"), False, "no small run has game=cubes"),
        ({"options": {"game": "cubes"}}, ("2.5", "77.5"), False, "no small run has game=cubes"),
        ({"clip": 5.0}, ("2.5", "77.5"), False, "no small run has a number for clip"),
        ({}, ("size=10", "size=20"), False, "no small run has the default play(size="),
        ({}, ("1.5", "7.5"), True, "they measure time"),
    ],
)
def test_what_the_small_runs_do_not_cover_is_not_verified(study, large, edit, timed, outcome):
    def play(module, mode, profile, arguments):
        nb = Notebook("01_a", profile, records=mode, jobs=1)
        nb.sweep(module.play, {0: {"game": "bump"} | arguments}, timed=timed)
        nb.finish()
        return nb._results.entries()["01_a"]

    play(study(), "keep", "smoke", {"size": 1})
    play(study(), "keep", "overnight", large)
    said = play(study(*edit), "renew", "smoke", {"size": 1})["verified"]
    assert f"not verified, since {outcome}" in " ".join(said)
    assert counts(play(study(*edit), "use", "overnight", large)) == (0, 1)


@pytest.mark.parametrize(
    ("last", "agrees"), [("0.12501", True), ("0.13", False), ("np.nan", False)]
)
def test_one_number_of_a_long_curve_decides(study, last, agrees):
    Notebook("01_a", "smoke", records="keep").run(study().curve)
    nb = Notebook("01_a", "smoke", records="verify")
    nb.run(study("0.125", last).curve)
    with nullcontext() if agrees else pytest.raises(SettingError, match="curve differs"):
        nb.finish()


def test_one_name_cannot_be_recorded_under_two_values(study):
    nb, module = Notebook("01_a", "smoke", records="keep"), study()
    nb.run(module.train, method=module.Descent(0.1), seed=0)
    module.DAMPING = 2.0
    with pytest.raises(SettingError, match="make that an argument"):
        nb.run(module.train, method=module.Descent(0.1), seed=0)


def test_a_record_does_not_answer_for_a_namesake_or_for_another_folder(study, tmp_path):
    module = study()
    for folder, mode, function in (
        ("a", "keep", np.linalg.cholesky),
        ("b", "use", linalg.cholesky),
    ):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "text").write_text(folder)
        nb = Notebook("01_a", "smoke", records=mode)
        assert nb.run(module.read, data_dir=str(tmp_path / folder)) == folder
        assert nb.run(module.apply, function=function) == module.apply(function)


def test_recording_another_profile_leaves_the_files_of_the_first_alone(study, project):
    session(study(), "keep")
    before = set(project.glob("results/records/study.train/*"))
    large(study(), "keep")
    assert before < set(project.glob("results/records/study.train/*"))


def test_the_device_is_no_part_of_a_records_name_and_every_other_argument_is(study):
    module = study()

    def name(**changed):
        arguments = {"method": module.Descent(0.1), "seed": 0} | changed
        return runs_of(module.train, {0: arguments}, False, Path())[0].name

    assert name() == name(device="cuda")
    others = [name(seed=1), name(seed=0.0), name(method=module.Descent(np.nextafter(0.1, 1)))]
    assert len({name(), *others}) == 4


@pytest.mark.parametrize("newer", [False, True])
def test_a_record_that_cannot_be_read_is_named_and_kept(study, project, newer):
    session(study(), "keep")
    path = next(project.glob("results/records/*/*.npz"))
    storage.save(path, {"format": 3}) if newer else path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(SettingError, match="update Saddlebook" if newer else "Restore it") as error:
        session(study(), "use")
    assert path.name in str(error.value) and path.exists()


@pytest.mark.parametrize("stored", ["format1", "format1_bundled"])
def test_records_of_format_1_are_found_and_move_to_the_present_format(study, project, stored):
    shutil.copytree(Path(__file__).parent / "stored" / stored, project / "results")
    start = np.random.default_rng(0).normal(size=20)
    with pytest.warns(UserWarning, match="has changed since"):
        numbers, entry = session(study(), "only")
    assert numbers[0] == pytest.approx(0.9**16 * start @ start) and counts(entry) == (3, 0)
    session(study(), "renew")
    again, entry = session(study(), "use")
    assert (again, counts(entry)) == (numbers, (3, 0))
    paths = project.glob("results/records/**/*.npz")
    assert [storage.read(path)["format"] for path in paths] == [2, 2]
