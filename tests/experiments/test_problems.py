"""The papers' experiments as problems for a race."""

import re
import sys
from pathlib import Path
from types import ModuleType

import pytest
import torch
from torch.nn.utils import parameters_to_vector

from common import comparison, experiments
from common.datasets.points import grid
from common.experiments._problems import _KNOWN
from common.experiments.density.gans import he_gan
from common.experiments.point_gan.problems import missing_mass, point_problem

MANUAL = (Path(__file__).parents[2] / "docs/racing.md").read_text()


def test_the_manuals_method_goes_through_all_nine_problems_and_into_a_table(monkeypatch):
    monkeypatch.setenv("SADDLEBOOK_JOBS", "1")
    monkeypatch.setitem(sys.modules, "manual", manual := ModuleType("manual"))
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], vars(manual))
    problems = {name: experiments.problem(name, "smoke") for name in _KNOWN}
    rules = {"rivals": ["Adam"], "step_sizes": [1], "seeds": 1, "max_evaluations": 4}
    race = comparison.compare({"Mine": manual.Reflected}, problems, **rules)
    assert race.runs[["outcome", "evaluations"]].to_numpy().tolist() == [["finished", 4]] * 18
    table = race.to_latex()
    assert all(f"& {name}" in table and f"`{name}`" in MANUAL for name in problems)
    assert len(re.findall(r"\d\.\d", "".join(re.findall(r"^Mine &.*", table, re.MULTILINE)))) >= 5


@pytest.mark.parametrize("loss", ["zero-sum", "non-saturating", "leaking"])
def test_a_turn_has_the_gradient_that_a_joint_step_has(loss):
    problem = point_problem(he_gan(grid(), 8, 16, loss=loss), 1e-3, 10, "cpu")
    *players, closure, _ = problem.setup(0)

    def gradient(movers, k):
        torch.manual_seed(0)
        value = closure(movers)
        own = value[k] if isinstance(value, tuple) else (1 - 2 * k) * value
        return parameters_to_vector(torch.autograd.grad(own, [*players[k].parameters()]))

    assert players[0][0].in_features == 8  # x is the generator
    for k, movers in enumerate("xy"):
        torch.testing.assert_close(gradient(movers, k), gradient("both", k))


def test_missing_mass_sees_dropped_modes_and_blur():
    data, draws = grid(), torch.Generator().manual_seed(0)
    real = data.sample(10_000, draws)
    assert missing_mass(real, data) < 0.04
    assert missing_mass(real[real[:, 0] > -0.3], data) == pytest.approx(10 / 25)
    blurred = real + 8**0.5 * data.deviation * torch.randn(real.shape, generator=draws)
    assert missing_mass(blurred, data) == pytest.approx(0.6065, abs=0.02)  # exp(-1 / 2)


def test_an_unknown_problem_is_named():
    with pytest.raises(ValueError, match="swiss-roll"):
        experiments.problem("swissroll")


def test_the_default_data_folder_need_not_exist_but_another_must(tmp_path, monkeypatch):
    monkeypatch.setenv("SADDLEBOOK_DATA_DIR", str(tmp_path / "data"))
    assert experiments.problem("ring", "smoke", data_dir=tmp_path / "data")
    with pytest.raises(ValueError, match="there is no folder"):
        experiments.problem("ring", "smoke", data_dir=tmp_path / "dta")
