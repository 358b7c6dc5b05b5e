import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.repro.cli import main
from common.repro.cli.plan import plan
from common.repro.errors import SettingError
from common.repro.settings.profiles import PROFILES, Parameter, read_parameters, resolve
from common.repro.settings.project import notebooks_dir


@pytest.fixture
def two_notebooks(add_notebook):
    add_notebook("01_theory")
    add_notebook("02_bilinear", profile="[seeds]\nsmoke = 1\n[steps]\nsmoke = 3")


@pytest.mark.usefixtures("two_notebooks")
class TestWithTwoNotebooks:
    def test_a_missing_profile_takes_the_next_smaller_value(self):
        values = [resolve(read_parameters("01_theory"), profile, {}) for profile in PROFILES]
        assert [each["seeds"] for each in values] == [2, 2, 2, 2, 5]
        assert [each["sizes"] for each in values] == [[10], *[[100, 1000]] * 4]

    @pytest.mark.parametrize(
        ("setting", "expected"),
        [
            ("lr=1e-3", 0.001),
            ("lr=2", 2.0),
            ("seeds=1e1", 10),
            ("restart=false", False),
            ("restart=True", True),
            ("sizes=5", [5]),
            ("sizes=5,1e3", [5, 1000]),
            ("betas=[0, 9e-1]", [0.0, 0.9]),
            ("loss=wasserstein", "wasserstein"),
        ],
    )
    def test_text_takes_the_parameters_type(self, setting, expected):
        (value,) = plan(["01"], [setting])[0].overrides.values()
        assert repr(value) == repr(expected)

    def test_a_path_is_the_callers(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        (tmp_path / "w.pt").touch()
        assert plan(["01"], ["weights=w.pt"])[0].overrides == {"weights": str(tmp_path / "w.pt")}

    def test_a_setting_goes_to_every_notebook_that_has_it(self):
        jobs = plan([], ["02.seeds=4", "seeds=3", "steps=7"])
        assert [job.overrides for job in jobs] == [{"seeds": 3}, {"seeds": 4, "steps": 7}]

    @pytest.mark.parametrize("word", ["2", "02", "bilinear", "notebooks/02_bilinear.ipynb", "2,02"])
    def test_ways_to_name_a_notebook(self, word):
        assert [job.path.stem for job in plan([word], [])] == ["02_bilinear"]

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ("--profile labtop", "nearest is 'laptop'"),
            ("--only bilnear", "nearest is '02_bilinear'"),
            ("--only=", "unknown notebook ''"),
            ("--set sedes=3", "nearest is 'seeds'"),
            ("--set seeds", "NAME=VALUE"),
            ("--set seeds=1.5", "seeds must be a whole number"),
            ("--set seeds=true", "seeds must be a whole number"),
            ("--set seeds=0", "01_theory: seeds must be at least 1"),
            ("--set seeds=51", "at most 50"),
            ("--set lr=0", "above 0"),
            ("--set lr=nan", "finite number"),
            ("--set lr=inf", "finite number"),
            ("--set restart=2", "true or false"),
            ("--set sizes=10,0", "at least 1"),
            ("--set sizes=", "at least one value"),
            ("--set sizes=[1", "sizes must be like [10]"),
            ("--set betas=0.5", "2 values"),
            ("--set loss=hing", "nearest is 'hinge'"),
            ("--set weights=nowhere.pt", "a path that exists"),
            ("--only 01 --set steps=1", "unknown parameter 'steps'"),
            ("--only 01 --set 02.steps=1", "--only leaves out"),
            ("--jobs 0", "jobs must be"),
            ("--device gpu", "unknown device"),
            ("--device cuda:99", "no device 'cuda:99'"),
            ("--data-dir nowhere", "there is no folder"),
            ("--results-dir notebooks/01_theory.ipynb/below", "not a folder"),
            ("--scheduler nowhere", "like tcp://HOST:8786"),
            ("--froce", "nearest is '--force'"),
        ],
    )
    def test_bad_input_is_refused(self, project, monkeypatch, capsys, arguments, message):
        monkeypatch.chdir(project)
        assert main(["run", *arguments.split()]) == 2
        assert message in capsys.readouterr().err
        assert not (project / "results").exists()


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        ("[a]\nlaptop = 1", "a value for smoke"),
        ("[a]\nsmoke = 1\nlabtop = 2", "nearest is 'laptop'"),
        ("[a]\nmax = 1\nsmoke = 1\npaper = 2", "at most 1"),
        ("[a", "01_theory.toml"),
    ],
)
def test_a_faulty_profile_file_is_refused(add_notebook, profile, message):
    add_notebook("01_theory", profile=profile)
    with pytest.raises(SettingError, match=message):
        plan([], [])


def test_gpu_and_paper_each_fall_back_on_overnight(add_notebook):
    profile = "[a]\nsmoke = 1\novernight = 2\ngpu = 3\n[b]\nsmoke = 1\novernight = 2\npaper = 4"
    add_notebook("01_theory", profile=profile)
    declared = read_parameters("01_theory")
    assert resolve(declared, "gpu", {}) == {"a": 3, "b": 2}
    assert resolve(declared, "paper", {}) == {"a": 2, "b": 4}


def test_a_notebook_that_cannot_take_parameters_is_refused(add_notebook):
    path = add_notebook("01_theory")
    path.write_text(path.read_text().replace('"parameters"', '"other"'))
    with pytest.raises(SettingError, match="no cell with the tag"):
        plan([], [])


def test_a_copy_that_kept_the_originals_name_is_refused(add_notebook):
    add_notebook("09_mine", 'nb = Notebook("02_bilinear", profile, overrides, **options)')
    with pytest.raises(SettingError, match="would replace the results of 02_bilinear"):
        plan([], [])


@pytest.mark.parametrize("name", ["cifar_data", "celeba_data", "inception"])
def test_the_gans_files_are_the_callers_and_checked_at_once(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    assert plan(["05"], [f"{name}=./mine"])[0].overrides == {name: str(tmp_path / "mine")}
    for wrong in ("celba", ""):
        with pytest.raises(SettingError, match=rf"{name} must be one of .* or a path that exists"):
            plan(["05"], [f"{name}={wrong}"])


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=3))
def test_numbers_survive_as_text(numbers):
    assert Parameter("rates", {"smoke": [0.1]}).parse(",".join(map(repr, numbers))) == numbers


def test_every_real_parameter_is_explained_and_accepts_its_own_values():
    paths = list(notebooks_dir().glob("profiles/*.toml"))
    assert paths
    for path in paths:
        for parameter in read_parameters(path.stem).values():
            assert parameter.help, f"{path.name}: {parameter.name}"
            for value in parameter.values.values():
                assert parameter.parse(value) == value
