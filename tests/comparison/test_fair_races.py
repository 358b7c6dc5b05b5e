"""What makes a race on `Training` problems fair: the search, the outcomes and the intervals."""

import math
from dataclasses import dataclass, replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from torch import nn

from common import methods
from common.comparison import Grid, Training, _intervals, compare
from common.comparison._run import train_to_budget
from common.comparison._search import search


def race(entrants, problem, **rules):
    def uncached(function, calls):
        return {key: function(**arguments) for key, arguments in calls.items()}

    rules = {"rivals": False, "seeds": 2, "tuning_seeds": 1} | rules
    return compare(entrants, {"p": problem}, sweep=uncached, **rules)


def bowl(seed, score=torch.abs, check=lambda x: x):
    """A step of GDA multiplies x by 1 - lr."""
    x, y = (torch.ones((), dtype=torch.float64, requires_grad=True) for _ in range(2))
    return x, y, lambda: (check(x) ** 2 - y**2) / 2, lambda: score(x.detach())


def on_bowl(lr=0.1, max_evaluations=8, **parts):
    return Training(partial(bowl, **parts), lr, max_evaluations=max_evaluations, adaptive=None)


@given(st.floats(-3.9, 3.9), st.integers(-3, 3))
def test_the_search_finds_the_best_rung_of_any_single_valley(best, start):
    ladder = [10.0**k for k in range(-4, 5)]

    def merits(sizes):  # a step far above the best diverges
        return {s: abs(math.log10(s) - best) if s < 10 ** (best + 1) else math.inf for s in sizes}

    first = {"m": ladder[start + 3 : start + 6]}
    found = search(first, ladder, lambda wanted: {"m": merits(wanted["m"])})["m"]
    assert min(found.values()) == min(merits(ladder).values())


@pytest.mark.parametrize(("lr", "multiple"), [(0.009, 100), (90, 0.01)])
def test_the_search_widens_either_way(lr, multiple):
    found = race({"m": methods.GDA}, on_bowl(lr))
    assert found.scores()[["step_size", "edges"]].to_numpy().tolist() == [[multiple, ()]]
    assert found.table()["step size"].tolist() == ["0.9"]


def test_the_search_goes_on_across_a_plateau():
    found = race({"m": methods.GDA}, on_bowl(10, score=lambda x: x.abs().clamp(max=1)))
    assert found.scores()[["score", "step_size"]].to_numpy().tolist() == [[0, 0.1]]


def test_a_step_that_overspends_is_named():
    assert "EG went 100% over" in race({"EG": methods.Extragradient(0.1)}, on_bowl(0.1, 2)).rules()


def test_a_mistake_in_a_later_call_of_the_loss_is_no_divergence():
    batches = iter([1, 1])
    with pytest.raises(StopIteration):
        train_to_budget(on_bowl(check=lambda x: x * next(batches)), methods.GDA(0.1), 0, "cpu")


def test_given_step_sizes_are_kept_to_and_an_edge_is_marked_everywhere():
    found = race({"m": methods.GDA}, on_bowl(), step_sizes=[1, 2])
    assert sorted(found.tuning["step_size"]) == [1, 2]
    assert found.ranking()["note"]["m"] == "step size at the edge of the search on p"
    assert r"0.2$^\dagger$" in found.to_latex()
    figure = found.plot()
    plt.close(figure)
    assert figure.legends[0].get_texts()[0].get_text() == "m †"


def test_a_grid_tunes_every_combination_and_counts_its_runs():
    def scaled(lr, a, b):
        return methods.GDA(lr * a * b)

    found = race({"m": Grid(scaled, a=np.array([1, 2, 4]), b=[1, 0.7])}, on_bowl(0.5))
    assert found.scores().iloc[0][["score", "step_size", "settings", "edges"]].tolist() == [
        0,
        1,
        {"a": 2, "b": 1},
        (),
    ]
    assert found.ranking()["tuning runs"]["m"] == len(found.tuning) >= 18
    assert r"& 0.5 & \raggedright a~=~2, b~=~1 &" in found.to_latex()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Grid(methods.GDA(0.1), beta=[1]), "a class or a function"),
        (lambda: Grid(methods.GDA, lr=[1]), "step_sizes="),
        (lambda: Grid(methods.Momentum, beta=0.5), "^beta must be a list"),
        (lambda: Grid(methods.Momentum, bta=[0.5]), "bta"),
    ],
)
def test_a_bad_grid_is_named_before_any_run(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        race({"m": make()}, Training(lambda seed: 1 / 0, 1))


def test_each_rival_tunes_three_values_of_one_setting_and_appears_once():
    found = race(None, Training(bowl, 0.1, max_evaluations=2), rivals=True, step_sizes=[1], seeds=1)
    assert found.ranking()["tuning runs"].tolist() == [3] * 8


def test_a_run_is_judged_by_its_last_fifth_however_often_it_is_checked():
    problem = on_bowl(max_evaluations=40)
    for checks in (1, 7):
        found = race({"m": methods.GDA(0.1)}, replace(problem, checks=checks))
        assert found.runs["score"][0] == pytest.approx(np.mean(0.9 ** np.arange(17, 21)))


@dataclass(frozen=True)
class SameSample(methods.Extragradient):
    same_batch = True


@pytest.mark.parametrize(
    ("method", "distinct"),
    [(methods.Extragradient(0.1), 6), (SameSample(0.1), 3), (methods.Averaged(SameSample(0.1)), 3)],
)
def test_same_batch_gives_the_gradients_of_a_step_one_batch(method, distinct):
    batches = []

    def check(x):
        batches.append((torch.rand(()).item(), np.random.rand()))  # noqa: NPY002
        return x

    train_to_budget(on_bowl(max_evaluations=12, check=check), method, 0, "cpu")
    assert len(set(batches[-6:])) == distinct
    assert (batches[-1] == batches[-2]) == (distinct == 3)


def test_same_batch_is_refused_where_a_batch_cannot_be_repeated():
    stream = iter(range(1, 100))
    run = train_to_budget(on_bowl(check=lambda x: x * next(stream)), SameSample(0.1), 0, "cpu")
    assert (run["outcome"], "global random generators" in run["reason"]) == ("refused", True)


def in_range(x):
    if abs(x) > 5:
        raise ValueError("out of range")
    return x


@pytest.mark.parametrize(
    "parts",
    [
        {"score": torch.tanh},  # bounded
        {"score": lambda x: -x.abs()},  # it falls without end
        {"score": lambda x: x.abs().log()},
        {"score": lambda x: math.exp(x.abs())},  # it raises
        {"score": in_range},
        {"check": in_range},
    ],
)
def test_a_blow_up_has_diverged_however_it_shows_itself(parts):
    entrants = {"wild": methods.GDA(101), "tame": methods.GDA(0.5)}
    found = race(entrants, on_bowl(max_evaluations=16, **parts), seeds=1)
    assert found.runs["outcome"].tolist() == ["diverged", "finished"]
    plt.close(found.plot())


def test_a_perfect_score_wins():
    entrants = {"exact": methods.GDA(1), "slow": methods.GDA(0.1)}
    found = race(entrants, on_bowl(score=lambda x: x.abs().log()))
    assert found.ranking().index[0] == "exact"
    assert r"exact & \textbf{$-\infty$}" in found.to_latex()
    plt.close(found.plot())


def test_a_method_that_takes_only_some_step_sizes_ends_no_race():
    def picky(lr):
        if lr > 0.5:
            raise ValueError("too long")
        return methods.GDA(lr)

    found = race({"m": picky}, on_bowl())
    assert found.runs["step_size"].tolist() == [3, 3]
    assert found.tuning["reason"].iloc[-1] == "ValueError: too long"


@pytest.mark.parametrize("size", [2**60, None])
def test_a_lack_of_memory_and_a_broken_loss_are_no_methods_result(size):
    class Greedy(methods.GDA):
        def step(self, game, z, state):
            torch.empty(size or 1, dtype=torch.uint8)
            return super().step(game, z, state)

    problem = on_bowl() if size else on_bowl(check=lambda x: x @ x)
    with pytest.raises(RuntimeError, match="allocate" if size else "matmul"):
        train_to_budget(problem, Greedy(0.1), 0, "cpu")


@pytest.mark.parametrize("as_player", [lambda model: model, lambda model: [*model.parameters()]])
def test_a_score_leaves_the_training_as_it_was(as_player):
    def setup(seed, evaluates):
        model, y = nn.Sequential(nn.Linear(2, 4), nn.Dropout()), torch.ones(1, requires_grad=True)

        def score():
            model.train(not evaluates)
            torch.set_grad_enabled(not evaluates)
            return model[0].weight.norm()

        def loss():
            return model(torch.ones(2)).square().sum() * model.training - y @ y

        return as_player(model), y, loss, score

    problems = (Training(partial(setup, evaluates=e), 1, max_evaluations=8) for e in (False, True))
    plain, careless = (train_to_budget(p, methods.GDA(0.1), 0, "cpu")["curve"] for p in problems)
    assert plain[:, 2].tolist() == careless[:, 2].tolist()


def test_the_plot_draws_scores_that_occurred_and_the_users_method_stands_out():
    problem = replace(on_bowl(max_evaluations=40), checks=2)
    found = race({"mine": methods.GDA(0.2)}, problem, rivals=True, step_sizes=[1], seeds=1)
    figure = found.plot()
    plt.close(figure)
    *rivals, mine = figure.axes[0].lines
    assert mine.get_ydata() == pytest.approx(0.8 ** (mine.get_xdata() / 2))
    assert mine.get_linewidth() > max(line.get_linewidth() for line in rivals)
    assert [line.get_color() for line in rivals].count("0.8") == 5


def ranks_of(scores):
    problems, seeds, count = scores.shape
    index = pd.MultiIndex.from_product([range(problems), range(seeds)], names=["problem", "seed"])
    return pd.DataFrame(stats.rankdata(scores, axis=2).reshape(-1, count), index)


@pytest.mark.parametrize("shape", [(1, 3, 2), (3, 2, 2), (3, 6, 2), (3, 3, 8)])
@pytest.mark.parametrize("alike", [False, True])
def test_equally_good_methods_seldom_get_rank_intervals_that_are_apart(shape, alike):
    draws = np.random.default_rng(0).random((80, *shape))
    if alike:  # one problem entered several times
        draws[:] = draws[:, :1]
    tables = [_intervals.of_ranks(ranks_of(scores)) for scores in draws]
    apart = sum(table["high"].min() < table["low"].max() for table in tables)
    assert stats.binomtest(apart, len(tables), 0.05, alternative="greater").pvalue > 0.05
    assert all((table["low"] < table["high"]).all() for table in tables)


def test_a_rank_interval_covers_an_erratic_method_and_finds_a_real_lead():
    draws = np.random.default_rng(0).normal(size=(150, 1, 10, 4)) * [100, 1, 1, 1] + [0, -9, 0, 9]
    tables = [_intervals.of_ranks(ranks_of(scores)) for scores in draws]
    assert np.mean([t["low"][0] <= 2.5 <= t["high"][0] for t in tables]) > 0.9
    assert np.mean([t["high"][1] < t["low"][3] for t in tables]) > 0.9


def test_intervals_of_differences_keep_their_level_and_equal_values_give_none():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 4000)))
    table = _intervals.of_means(noise, "gap", 0.95)
    assert ((table["low"] > 0) | (table["high"] < 0)).mean() == pytest.approx(0.05, abs=0.01)
    few, enough = (_intervals.of_means(pd.DataFrame([1.0] * n), "gap", 0.95) for n in (5, 6))
    assert (few["low"][0], enough["low"][0]) == (-math.inf, 1)
