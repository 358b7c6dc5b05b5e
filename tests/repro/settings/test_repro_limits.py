"""Sizes that nobody can mean are refused before anything is built."""

import numpy as np
import pytest

from common.repro.cli import main
from common.repro.errors import SettingError
from common.repro.settings.profiles import Parameter, read_parameters
from common.repro.settings.project import notebook_files


@pytest.mark.parametrize("notebook", list(notebook_files()))
def test_every_whole_number_has_an_upper_limit(notebook):
    unlimited = [
        name
        for name, parameter in read_parameters(notebook).items()
        if np.asarray(parameter.values["paper"]).dtype.kind == "i"
        and parameter.max is None
        and parameter.choices is None
    ]
    assert not unlimited, f"give these a max in {notebook}.toml"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("04.seeds=1e9", "seeds must be at most 1,000"),
        ("08.size=1e6", "size must be at most 5,000"),
        ("02.batch_size=1e10", "batch_size must be at most 100,000"),
        ("06.widths=4,8,1e9", "widths must be at most 8,192"),
        ("03.seed=4294967296", "seed must be at most 4,294,967,295"),
        pytest.param("04.ridge=" + "9" * 400, "a finite number", id="beyond any float"),
        pytest.param("gan_hidden=" + "8," * 1001, "at most 1000 values", id="a long list"),
    ],
)
def test_an_absurd_size_is_refused(tmp_path, capsys, setting, message):
    assert main(["run", "--set", setting, "--results-dir", str(tmp_path / "results")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "results").exists()


def test_a_range_is_refused_before_it_becomes_a_list():
    seeds = Parameter("seeds", {"smoke": [0]})
    assert seeds.parse(range(1000)) == [*range(1000)]
    with pytest.raises(SettingError, match="at most 1000 values"):
        seeds.parse(range(10**30))


def test_a_list_may_be_as_long_as_the_profiles_own():
    assert len(Parameter("seeds", {"smoke": [0] * 2000}).parse(range(2000))) == 2000
