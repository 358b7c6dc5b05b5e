"""Each rule on made-up evidence where its claim is true and where it is false, and on real runs."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from common.experiments import two_variable
from common.experiments.two_variable import BASELINES, MIXED, OPENING, SETTINGS, Fate, paper
from common.experiments.two_variable.claims import claims
from common.methods import GDA, Method
from common.repro import Verdict


def spiral(centre, factor, kind=None):
    points = 3 * (factor * np.exp(0.3j)) ** np.arange(200)
    return {"points": np.c_[points.real, points.imag] + centre, "kind": kind, "status": "max_steps"}


def world(true, kind="local_minimax"):
    def paths(function):
        star = SETTINGS[function].star
        arrives, lost = spiral(star, 0.5, kind), spiral(star, 1.1 if function == "quadratic" else 1)
        mixed, other = (arrives, lost) if true else (lost, arrives)
        return dict.fromkeys(MIXED, mixed) | dict.fromkeys(BASELINES, other)

    basins = {name: np.full(9, Fate.STAR if name in MIXED else 2) for name in MIXED + BASELINES}
    return {
        "runs": {f: paths(f) for f in SETTINGS},
        "opening": {f: paths(f) for f in OPENING},
        "averages": {f: {"": spiral(0 if true else s.star, 0.5)} for f, s in SETTINGS.items()},
        "basins": basins,
        "start": (3.0, 3.0),
        "steps": 200,
    }


@pytest.mark.parametrize("id", claims)
def test_a_rule_can_give_both_answers(id):
    verdicts = [claims[id].judge(**world(true)).verdict for true in (True, False)]
    assert verdicts == [Verdict.HOLDS, Verdict.FAILS]


def test_arriving_first_at_no_solution_is_no_win():
    assert claims["gdaam-fig12"].judge(**world(True, "neither")).verdict is Verdict.INCONCLUSIVE


def test_a_miss_at_a_guessed_step_size_does_not_refute_figure_1():
    evidence = world(True)
    evidence["opening"]["ridge"] = world(False)["opening"]["ridge"]
    assert claims["gdaam-fig1"].judge(**evidence).verdict is Verdict.INCONCLUSIVE


def test_no_claim_fails_at_the_least_length_that_its_row_asks_for():
    calls = paper.appendix(SimpleNamespace(steps=200, start=(3, 3)), paper.lineup)
    runs = {
        f: {
            name: two_variable.path(**call)
            for name, call in calls[f].items()
            if name != "Averaging"
        }
        for f in ("ridge", "quadratic")
    }
    for id in ("some-functions", "fig10", "fig11", "fig10-baselines", "fig11-baselines"):
        verdict = claims[f"gdaam-{id}"].judge(runs=runs, start=(3, 3), steps=200).verdict
        assert verdict in (Verdict.HOLDS, Verdict.INCONCLUSIVE), id


def test_a_method_that_couples_the_starts_gets_a_reason_and_no_false_map():
    @dataclass(frozen=True)
    class Normalised(Method):
        def step(self, game, z, state):
            return z - 0.1 * game.field(z) / game.field(z).norm()

    assert "couples" in two_variable.basin("quartic", Normalised(), 3, 5)
    assert two_variable.basin("quartic", GDA(0.1), 3, 5).shape == (3, 3)
