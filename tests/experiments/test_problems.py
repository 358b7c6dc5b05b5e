"""The papers' experiments as problems for a race."""

import re
import sys
from pathlib import Path
from types import ModuleType

import pytest
import torch

from common import comparison, experiments, methods
from common.comparison._run import train_to_budget
from common.datasets.points import grid
from common.experiments._problems import _KNOWN
from common.experiments.in_practice.problems.images import _images, judge
from common.experiments.point_gan.problems import missing_mass

MANUAL = (Path(__file__).parents[2] / "docs/racing.md").read_text()


def test_the_manuals_method_goes_through_all_the_problems_and_into_a_table(monkeypatch):
    monkeypatch.setenv("SADDLEBOOK_JOBS", "1")
    monkeypatch.setitem(sys.modules, "manual", manual := ModuleType("manual"))
    exec(
        re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1].split("\nmine = ")[0], vars(manual)
    )
    problems = {name: experiments.problem(name, "smoke") for name in _KNOWN}
    rules = {"rivals": ["Adam"], "step_sizes": [1], "seeds": 1, "max_evaluations": 6}
    race = comparison.compare({"Mine": manual.Reflected}, problems, tuning_seeds=1, **rules)
    assert race.runs[["outcome", "evaluations"]].to_numpy().tolist() == [["finished", 6]] * 20
    table = race.to_latex()
    assert all(f"{{{name}: " in table and f"`{name}`" in MANUAL for name in problems)
    assert len(re.findall(r"\d\.\d", "".join(re.findall(r"^Mine &.*", table, re.MULTILINE)))) >= 5


@pytest.mark.parametrize("name", ["bimodal", "25-gaussians", "digits"])
def test_a_turn_has_the_gradient_that_a_joint_step_has(name):
    problem = experiments.problem(name, "smoke")
    *players, closure, _ = problem.setup(0)

    def gradient(movers, k):
        torch.manual_seed(0)
        value = closure(movers)
        own = value[k] if isinstance(value, tuple) else (1 - 2 * k) * value
        return torch.autograd.grad(own, [*players[k].parameters()])

    for k, movers in enumerate("xy"):
        torch.testing.assert_close(gradient(movers, k), gradient("both", k))


def test_extragradient_comes_a_hundred_times_nearer_on_the_bilinear_problem():
    problem, method = experiments.problem("bilinear", "laptop"), methods.Extragradient(0.9)
    assert train_to_budget(problem, method, 0, "cpu")["curve"][-1, 2] < 0.01


def test_the_digits_judge_sees_dropped_classes_and_blur():
    setup = experiments.problem("digits", "smoke").setup
    (images, labels), distance = _images(setup.data_dir), judge(setup.data_dir)
    assert distance(images) == pytest.approx(0, abs=1e-3)
    blurred = torch.nn.functional.avg_pool2d(images, 3, 1, 1, count_include_pad=False)
    assert min(distance(images[labels < 5]), distance(blurred)) > 5 * setup.real()["score"]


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
