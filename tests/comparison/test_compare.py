import math
from dataclasses import dataclass

import matplotlib.pyplot as plt
import pytest

from common import games, methods
from common.comparison import Grid, Problem, compare, paper_problems


@dataclass(frozen=True)
class Descent(methods.Method):
    lr: float

    def step(self, game, z, state):
        return z - self.lr * game.field(z)


PROBLEMS = {
    "bowl": Problem(games.BilinearQuadratic(0, 5, 5), 1, 1),  # L = 10
    "xy": lambda: Problem(games.Bilinear(1), 1, 1),
    "worst": Problem(games.BilinearQuadratic(0, -1, -1), 1, 1, solutions=()),
    "boxed": Problem(games.BilinearQuadratic(0, 1, 1, project_x=games.box(1, 2)), 2, 2),
}


@pytest.fixture(scope="module")
def race():
    entrants = {"$mine": Descent, "fixed": methods.GDA(0.05)}
    return compare(
        entrants, PROBLEMS, rivals=["SimGDA-AM"], step_sizes=[0.5, 0.8, 4], max_evaluations=200
    )


def test_costs_follow_the_closed_form(race):
    # A step of c / L multiplies the gradient by 1 - c.
    mine = race.runs.query("problem == 'bowl' and method == '$mine'")
    assert mine["evaluations"][:2].tolist() == [
        2 * math.ceil(-6 / math.log10(f)) for f in (0.5, 0.2)
    ]
    assert mine["outcome"].tolist() == ["local_nash", "local_nash", "diverged"]
    assert mine["seconds"].notna().tolist() == [False, True, False]
    assert race.best().loc[("bowl", "$mine"), "step_size"] == 0.8
    assert race.best().loc[("bowl", "fixed"), "evaluations"] == 40


def test_wrong_points_and_refusals_are_not_wins(race):
    best = race.best()
    assert best.loc[("worst", "SimGDA-AM"), ["outcome", "solved"]].tolist() == ["neither", False]
    assert best.loc["boxed", "outcome"].tolist() == ["refused", "refused", "out_of_budget"]
    ratios = race.ratios()
    assert ratios.index.tolist() == ["bowl", "xy", "boxed"]
    assert ratios.loc["xy"].tolist() == [1, math.inf, math.inf]
    assert ratios.loc["bowl", "fixed"] == 10


def test_the_profile_ends_at_the_share_solved(race):
    figure = race.plot()
    figure.canvas.draw()
    ends = [line.get_ydata()[-1] for line in figure.axes[0].get_lines()]
    plt.close(figure)
    assert ends == pytest.approx([2 / 3, 1 / 3, 1 / 3], abs=0.01)


def test_games_that_are_given_as_functions_are_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("SADDLEBOOK_RESULTS_DIR", str(tmp_path))
    monkeypatch.setenv("SADDLEBOOK_JOBS", "1")
    problems = {"bowl": paper_problems()["x² - y²"]}
    first, again = (compare({"m": Descent}, problems, rivals=False, step_sizes=[0.5]) for _ in "ab")
    assert first.runs["evaluations"].tolist() == [40]
    assert first.runs["seconds"].tolist() == again.runs["seconds"].tolist()


def test_the_search_widens_over_a_grid_and_a_given_one_marks_its_edge():
    def timid(lr, factor):
        return Descent(lr * factor)

    entrants, bowl = {7: Grid(timid, factor=[100, 200])}, {"bowl": PROBLEMS["bowl"]}
    wide = compare(entrants, bowl, rivals=False, max_evaluations=100)
    # The best step is 1 / L. Of the ladder's, 0.0075 / L times 100 is nearest.
    assert wide.best().iloc[0][["step_size", "settings", "at_edge"]].tolist() == [
        0.0075,
        {"factor": 100},
        False,
    ]
    given = compare(entrants, bowl, rivals=False, step_sizes=[0.001, 0.002], max_evaluations=200)
    assert given.runs["step_size"].max() == 0.002
    assert given.ranking()["best at an edge"].tolist() == [1]
    assert "edge of the search for 7 on bowl" in given.to_latex()
    assert r"\textbf{7}" not in given.to_latex()
    assert "7 & 0.002, factor = 200" in given.to_latex()
    mixed = compare(entrants, bowl, rivals=["EG"], step_sizes=[0.002], max_evaluations=200)
    assert mixed.ranking().index.tolist() == [7, "EG"]
    assert "EG & too slow" in mixed.to_latex()


def test_a_method_that_raises_ends_no_race_and_ties_share_a_place():
    class Broken(Descent):
        def step(self, game, z, state):
            raise KeyError("no such thing")

    entrants = {"broken": Broken, "a": Descent, "b": Descent}
    race = compare(entrants, {"bowl": PROBLEMS["bowl"]}, rivals=False, step_sizes=[0.5])
    assert race.runs["reason"].tolist() == ["KeyError: 'no such thing'", "", ""]
    assert race.ranking()["place"].to_dict() == {"a": 1, "b": 1, "broken": 3}


def test_a_mistake_in_the_game_away_from_the_start_is_not_the_methods():
    def bowl(x, y):
        return x**2 - y**2 if x > 0.5 else x.sqare()

    problems = {"bowl": Problem(games.ZeroSum(bowl), 1.0, 1.0)}
    with pytest.raises(AttributeError, match="sqare"):
        compare({"m": Descent}, problems, rivals=False, step_sizes=[0.5])


def test_a_leap_to_where_the_game_is_flat_solves_nothing():
    problems = {"WGAN": paper_problems()["WGAN of a mean"]}
    race = compare(problems=problems, rivals=["SimGDA"], step_sizes=[15_000])
    assert race.runs[["outcome", "solved"]].to_numpy().tolist() == [["strayed", False]]


def test_a_race_that_nobody_finishes():
    race = compare(problems={"xy": PROBLEMS["xy"]}, rivals=["SimGDA"], max_evaluations=10)
    assert race.ratios("seconds").to_numpy().tolist() == [[math.inf]]


def test_auto_solves_the_games_that_have_a_solution():
    problems = {name: make() for name, make in paper_problems(size=10, covariance_size=3).items()}
    best = compare(problems=problems, rivals=["Auto"]).best()
    unsolved = best[~best["solved"]].index.get_level_values("problem")
    assert unsolved.tolist() == ["cubic", "two cubes", "y² - x²"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": Descent}, "^methods must be a dict"),
        ({"methods": {"mine": lambda lr: None}}, "^method must be a method"),
        ({"problems": {"mine": games.Bilinear(1)}}, "^problems must hold Problems"),
        ({"rivals": ["GAD"]}, "^rivals has unknown names"),
        ({"rivals": False}, "needs an entry"),
        ({"step_sizes": [0]}, "^step_sizes "),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(**arguments)


def test_a_start_at_the_solution_is_solved_for_nothing():
    best = compare(None, {"xy": Problem(games.Bilinear(1), 0, 0)}, rivals=["EG", "Auto"]).best()
    assert (best["solved"].tolist(), best["evaluations"].tolist()) == ([True, True], [0, 0])


def test_a_method_never_takes_a_rivals_place():
    with pytest.raises(ValueError, match=r"names of the rivals \['EG'\]"):
        compare({"EG": Descent}, PROBLEMS, rivals=["EG"])


def test_a_problem_takes_one_kind_of_solution_and_no_negative_radius():
    assert Problem(games.Bilinear(1), 1, 1, "local_nash").solutions == ("local_nash",)
    with pytest.raises(ValueError, match="radius must be positive"):
        Problem(games.Bilinear(1), 1, 1, radius=-1)


def test_the_ranking_and_the_table_hold_every_method(race):
    ranking = race.ranking()
    assert ranking.index.tolist() == ["SimGDA-AM", "$mine", "fixed"]
    counts = ranking[["solved", "wrong stops", "refused"]].to_numpy().tolist()
    assert counts == [[2, 1, 1], [1, 0, 1], [1, 0, 0]]
    assert ranking.loc["fixed", "typical factor, evaluations"] == pytest.approx(10)
    assert r"SimGDA-AM & \textbf{4} &" in race.to_latex()
    assert r"fixed & 40 & too slow & too slow \\" in race.to_latex()
