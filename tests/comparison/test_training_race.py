"""The race on `Training` problems."""

import math
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from scipy import stats

from common import experiments, games, methods
from common.comparison import Problem, Training, compare
from common.comparison._run import train_to_budget
from common.repro import Notebook
from common.repro.store import checkpoints


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setenv("SADDLEBOOK_JOBS", "1")


def uncached(function, calls):
    return {key: function(**arguments) for key, arguments in calls.items()}


def bowl(seed):
    """A step of GDA multiplies x by 1 - lr."""
    x, y = (torch.rand((), dtype=torch.float64).add(1).requires_grad_() for _ in range(2))
    return x, y, lambda: (x**2 - y**2) / 2, x.abs


def start(seed):
    return 1 + torch.rand((), dtype=torch.float64, generator=torch.manual_seed(seed)).item()


def noisy(seed):
    model = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.BatchNorm1d(2))
    y = torch.ones(2, requires_grad=True)

    def loss(movers):
        value = (model(torch.randn(8, 2)).square() * y).mean() - y @ y
        return (None, -value) if movers == "y" else value

    return model, y, loss, lambda: model[1].running_var.sum() + y.sum() + torch.rand(())


@dataclass(frozen=True)
class Descent(methods.Method):
    lr: float

    def step(self, game, z, state):
        return z - self.lr * game.field(z)


@dataclass(frozen=True)
class Idle(methods.Method):
    def step(self, game, z, state):
        return z


BOWL = Training(bowl, lr=0.1, max_evaluations=20, adaptive=None, checks=5, tail=0)
ODD = "50% of κ_1 & $x$ <#>"


@pytest.fixture(scope="module")
def race():
    entrants = {ODD: Descent, "wild": methods.GDA(1e3), "idle": Idle()}
    problems = {"bowl": BOWL, "box": replace(BOWL, project_y=games.box(0, 3))}
    return compare(
        entrants, problems, rivals=["EG"], step_sizes=[1, 5, 30], seeds=3, sweep=uncached
    )


def test_scores_follow_the_closed_form_at_the_best_step_size(race):
    runs = race.runs[race.runs["problem"] == "bowl"].set_index("method")
    starts = np.array([start(seed) for seed in range(3)])
    assert runs.loc[ODD, "score"].tolist() == pytest.approx(starts * 0.5**10)
    assert runs.loc["EG", "score"].tolist() == pytest.approx(
        starts * 0.75**5
    )  # 4 evaluations a step
    assert runs.loc["idle", "score"].tolist() == pytest.approx(starts)
    assert [*race.curves] == ["problem", "method", "seed", "evaluations", "seconds", "score"]
    curve = race.curves.query("problem == 'bowl' and method == @ODD and seed == 1")
    assert curve["score"].tolist() == pytest.approx(starts[1] * 0.5 ** (curve["evaluations"] / 2))
    gaps = starts * (0.5**10 - 0.75**5)
    expected = gaps.mean(), *stats.ttest_1samp(gaps, 0).confidence_interval()
    assert race.against("EG").loc["bowl", ODD].tolist() == pytest.approx(expected)


def test_every_method_is_tuned_alike_and_on_other_seeds(race):
    tried = race.tuning.groupby(["problem", "method"])[["step_size", "seed"]].agg(tuple)
    assert len(tried) == 4
    assert len(tried.drop_duplicates()) == 1
    assert set(race.tuning["seed"]).isdisjoint(race.runs["seed"])


def test_refusals_and_divergence_are_ranked_last_and_named(race):
    ranking = race.ranking()
    # In the box only EG finishes, and the others share the places 2 to 4.
    assert [*ranking["rank"].items()] == [("EG", 1.5), (ODD, 2), ("idle", 3), ("wild", 3.5)]
    assert re.match(r"cannot play box \(ValueError: .* cannot honour", ranking["note"][ODD])
    assert ranking["note"]["wild"].startswith("diverged on bowl in 3 of 3 runs")


def test_the_table_marks_the_best_and_keeps_text_as_text(race):
    text = race.to_latex(label="tab:mine")
    assert r"\label{tab:mine}" in text
    in_bowl, in_box, rank = (line for line in text.splitlines() if line.startswith(r"50\% of"))
    assert re.search(r"& \\textbf\{0\.00\d+\} & 0\.00\d+ to 0\.00\d+ & 0\.5 &  & 6 ", in_bowl)
    assert "& refused & 3 of 3 refused &" in in_box
    assert "& 2.0 & " in rank
    assert "wild & diverged & 3 of 3 diverged & not tuned &  & 0" in text
    assert all(each in text for each in ("20 evaluations", "3 seeds", "2 other seeds"))
    with pytest.raises(ValueError, match=r"^label must"):
        race.to_latex(label="}")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles(race, tmp_path):
    page = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
    exact = compare({ODD: Descent}, {ODD: Problem(games.Bilinear(1), 1, 1)}, rivals=["Auto"])
    (tmp_path / "race.tex").write_text(page % (race.to_latex() + exact.to_latex(label="b")))
    subprocess.run(["pdflatex", "-halt-on-error", "race.tex"], cwd=tmp_path, check=True)


@pytest.mark.filterwarnings("error")
def test_the_plot_marks_divergence_and_embeds_truetype(race, tmp_path):
    figure = race.plot()
    figure.savefig(tmp_path / "race.pdf")
    plt.close(figure)
    assert b"/FontFile2" in (pdf := (tmp_path / "race.pdf").read_bytes())
    assert b"/Type3" not in pdf
    assert [line.get_marker() for line in figure.axes[0].lines].count("x") == 3
    assert figure.axes[0].get_ylim()[1] < 10


def test_a_method_gets_the_problems_scaling_unless_it_has_chosen():
    seen = {}

    def spy(function, calls):
        seen.update(
            {key[0].method: arguments["method"].adaptive for key, arguments in calls.items()}
        )
        return uncached(function, calls)

    entrants = {"open": methods.GDA, "plain": partial(methods.GDA, adaptive=None)}
    problem = Training(noisy, 0.1, max_evaluations=2, project_y=games.simplex)
    compare(entrants, {"p": problem}, rivals=False, step_sizes=[1], seeds=1, sweep=spy)
    assert seen == {"open": (methods.Adam((0, 0.9)), None), "plain": None}


def test_a_resumed_run_and_one_scored_less_often_end_as_an_unbroken_one(tmp_path, monkeypatch):
    training = Training(noisy, 0.1, max_evaluations=16, checks=4)
    method = methods.Optimistic(0.1, alternating=True, adaptive=methods.Adam())
    whole = train_to_budget(training, method, 0, "cpu")["curve"]
    assert (
        train_to_budget(replace(training, checks=1), method, 0, "cpu")["curve"][-1, 2]
        == whole[-1, 2]
    )
    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
    monkeypatch.setattr("common.comparison._run._PAUSES", 8)
    stops = iter([False] * 5 + [True])
    with checkpoints.stored_in(tmp_path, stops.__next__), pytest.raises(InterruptedError):
        train_to_budget(training, method, 0, "cpu")
    assert checkpoints.found(tmp_path)
    with checkpoints.stored_in(tmp_path):
        resumed = train_to_budget(training, method, 0, "cpu")["curve"]
    np.testing.assert_array_equal(resumed[:, ::2], whole[:, ::2])


def test_a_script_takes_every_rivals_runs_from_notebook_09s_records(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SADDLEBOOK_RESULTS_DIR", str(tmp_path))
    monkeypatch.delenv("SADDLEBOOK_RECORDS")
    ring = {"ring": experiments.problem("ring", "smoke")}
    rules = {"step_sizes": [3], "seeds": 1, "tuning_seeds": 1}
    nb = Notebook("09_in_practice", "smoke", records="keep")
    recorded = compare(None, ring, sweep=nb.sweep, **rules).runs
    shutil.rmtree(tmp_path / "cache")
    runs = compare({"mine": Descent}, ring, **rules).runs
    assert "Partly from records made" in capsys.readouterr().err
    assert runs["seconds"][:8].tolist() == recorded["seconds"].tolist()
    assert runs["outcome"][8] == "finished"


def test_the_rival_eg_is_extra_adam():
    """Their optimizer takes Adam's step twice from one point, with a new batch each time."""
    training = Training(noisy, 0.1, max_evaluations=20, keep=lambda x, y: {"y": y.clone()})
    race = compare(None, {"p": training}, rivals=["EG"], step_sizes=[1], seeds=1, sweep=uncached)
    torch.manual_seed(0)
    model, y, loss, _ = noisy(0)
    weights = [*model.parameters(), y]
    groups = [{"params": weights[:-1]}, {"params": [y], "maximize": True}]
    adam = torch.optim.Adam(groups, lr=0.1, betas=(float(race.runs["settings"][0]["beta1"]), 0.9))
    for _ in range(5):
        before = [weight.detach().clone() for weight in weights]
        for _ in range(2):
            adam.zero_grad()
            loss("both").backward()
            for weight, value in zip(weights, before, strict=True):
                weight.detach().copy_(value)
            adam.step()
    torch.testing.assert_close(race.runs["y"][0], y.detach(), atol=1e-4, rtol=0)


SCRIPT = """
import os, sys, torch
from common import comparison

print("started")

def setup(seed):
    open("processes", "a").write(f"{os.getpid()} ")
    x, y = (torch.ones((), requires_grad=True) for _ in range(2))
    return x, y, lambda: x * y, lambda: x**2 + y**2

problems = {"xy": comparison.Training(setup, 0.5, max_evaluations=4, adaptive=None, tail=0)}
for rivals in (["SimGDA", "EG"], ["EG", "SimGDA"]):
    race = comparison.compare(None, problems, rivals=rivals, step_sizes=[1], seeds=2)
print(os.getpid(), *race.scores()["score"])
"""


def test_a_script_with_no_guard_uses_workers_and_pays_once_for_a_rival(tmp_path):
    (tmp_path / "race.py").write_text(SCRIPT)
    environment = os.environ | {"SADDLEBOOK_JOBS": "2", "SADDLEBOOK_RESULTS_DIR": str(tmp_path)}
    said, parent, *scores = subprocess.check_output(
        [sys.executable, "race.py"], cwd=tmp_path, env=environment, text=True
    ).split()
    assert (said, [*map(float, scores)]) == ("started", [2 * (1 - 0.25 + 0.0625), 2 * 1.25**2])
    processes = (tmp_path / "processes").read_text().split()
    assert len(processes) == 4
    assert parent not in processes


@pytest.mark.parametrize(
    ("problems", "rules", "message"),
    [
        ({"a": BOWL, "b": Problem(games.Bilinear(1), 1, 1)}, {}, "a call of its own"),
        ({"a": BOWL}, {"seeds": [0, 1]}, "^seeds must be an integer"),
        ({"a": BOWL}, {"max_evaluations": 0}, "^max_evaluations must"),
        ({"a": Training(lambda seed: bowl(seed)[:3], 1)}, {}, "^setup must return"),
        ({"a": Training(lambda seed: (*bowl(seed)[:3], lambda: math.nan), 1)}, {}, "finite before"),
    ],
)
def test_a_bad_argument_is_named(problems, rules, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(None, problems, sweep=uncached, **rules)


def test_critic_steps_move_y_alone_and_count_in_the_budget():
    def keep(x, y):
        return {"ratio": (y / x).item()}

    def ends(critic_steps):
        problem = Training(bowl, 0.1, max_evaluations=24, critic_steps=critic_steps, keep=keep)
        run = train_to_budget(problem, methods.GDA(0.1, alternating=True), 0, "cpu")
        return run["curve"][-1, 0], run["curve"][-1, 2] / start(0), run["kept"]["ratio"]

    assert ends(1)[:2] == pytest.approx((24, 0.9**12))
    assert ends(5) == pytest.approx((24, 0.9**4, ends(1)[2] * 0.9 ** (20 - 4)))
    with pytest.raises(ValueError, match="critic_steps"):
        Training(bowl, 0.1, critic_steps=0)


def test_a_race_follows_its_data_file_and_force_computes_it_again(tmp_path, monkeypatch):
    def setup(seed):
        x, y = (torch.zeros((), requires_grad=True) for _ in "xy")
        target = float(Path(file).read_text())
        with Path(log).open("a") as calls:
            calls.write(".")
        return x, y, lambda: x * y, lambda: target

    def score(**rules):
        problems = {"p": Training(setup, 0.1, max_evaluations=2, checks=1)}
        race = compare({"m": methods.GDA(0.1)}, problems, rivals=False, seeds=1, **rules)
        return race.runs["score"][0], len(Path(log).read_text())

    monkeypatch.setenv("SADDLEBOOK_RESULTS_DIR", str(tmp_path / "results"))
    file, log = str(tmp_path / "target.txt"), str(tmp_path / "log")
    Path(file).write_text("1")
    assert [score(), score(), score(force=True)] == [(1, 1), (1, 1), (1, 2)]
    Path(file).write_text("5")
    assert score() == (5, 3)
