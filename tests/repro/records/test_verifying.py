"""What another processor may change in a record, and what it may not."""

import numpy as np
import pytest
import torch

from common.comparison._training import Training, train_to_budget
from common.methods import GDA
from common.models import devices
from common.repro import resumable
from common.repro.records import verifying
from common.repro.records.naming import Run
from common.repro.records.verifying import Verifier
from common.repro.store.surroundings import Survey

NUMBERS = np.sqrt(np.arange(40) + 0.5)
ROUNDED = "agrees where rounding does not decide"


def outcome(function, arguments, result=None, opening=None):
    """Without a result, the record is one of a long run."""
    record = {"seconds": 99 * (result is None), "result": result, "opening": opening}
    verifier = Verifier()
    run = Run.of(function, arguments, False, Survey(function))
    verifier.check(run, record | {"made": {"hardware": {"device": "cpu"}}})
    return next(iter(verifier.outcomes.values()))


def rounded(recipe):
    precision = recipe["attack_precision"].replace("auto", devices.fastest_precision("cpu"))
    return torch.tensor(NUMBERS).to(getattr(torch, precision)).double().numpy()


@pytest.mark.parametrize("there", ["float32", "bfloat16"])
def test_a_precision_that_the_processor_chooses_may_have_been_either(there):
    arguments = {"recipe": {"attack_precision": "auto"}}
    recorded = rounded({"attack_precision": there})
    assert outcome(rounded, arguments, recorded) == "agrees"
    assert outcome(rounded, arguments, 1.02 * recorded) == "DIFFERS in result"


def test_a_precision_that_was_given_is_kept():
    recorded = rounded({"attack_precision": "bfloat16"})
    given = {"recipe": {"attack_precision": "float32"}}
    assert outcome(rounded, given, recorded) == "DIFFERS in result"


def drift(switched):
    """Each step adds `NUMBERS`, whose first half a switch doubles."""
    state = {"parts": np.split(np.zeros(40), 5)}
    move = NUMBERS * np.repeat([1 + switched, 1], 20)
    for _ in resumable(8, save=lambda: state, load=state.update):
        state["parts"] = np.split(np.concatenate(state["parts"]) + move, 5)


def by_kernel():
    drift(not torch.backends.mkldnn.enabled)


def by_relu(bias):
    drift(bias > 1)


@pytest.mark.parametrize(("function", "arguments"), [(by_kernel, {}), (by_relu, {"bias": 1.0})])
def test_a_switch_that_rounding_throws_is_no_change_of_the_code(function, arguments):
    switched = 4 * NUMBERS * np.repeat([2, 1], 20)
    assert outcome(function, arguments, opening=switched) == ROUNDED
    assert outcome(function, arguments, opening=1.02 * switched) == "DIFFERS in first steps"


def test_a_switch_that_rounding_cannot_throw_is_one():
    switched = 4 * NUMBERS * np.repeat([2, 1], 20)
    assert outcome(by_relu, {"bias": 0.9}, opening=switched) == "DIFFERS in first steps"


def test_one_number_of_the_first_steps_may_differ_by_chance():
    opening = 4 * NUMBERS * np.repeat([1.01, 1], [1, 39])
    assert outcome(by_relu, {"bias": 0.9}, opening=opening) == ROUNDED


def counted(start):
    return np.concatenate([np.arange(40.0), np.sin(1e12 * start * NUMBERS)])


def test_zeros_and_counters_alone_are_no_agreement():
    assert outcome(counted, {"start": 1.0}, counted(2.0)) == "not checked: rounding decides it"
    assert outcome(by_kernel, {}, opening=np.zeros(40)).startswith("not checked")


def chaos(start):
    state = {"x": np.full(20, start)}
    for _ in resumable(200, save=lambda: state, load=state.update):
        state["x"] = 3.9 * state["x"] * (1 - state["x"])
    return state["x"]


def test_first_steps_that_agree_count_when_rounding_decides_the_rest():
    arguments, elsewhere = {"start": 0.2}, chaos(0.2 + 1e-15)
    opening = verifying._first_steps(Run.of(chaos, arguments, False, Survey(chaos)), arguments)
    assert outcome(chaos, arguments, elsewhere, opening) == "agrees in its first steps"
    assert outcome(chaos, arguments, elsewhere) == "not checked: rounding decides it"


def test_a_kind_that_rounding_decides_is_not_computed_for_every_record():
    verifier, record = Verifier(), {"seconds": 0, "opening": None}
    record["made"] = {"hardware": {"device": "cpu"}}
    for start in 0.1, 0.2, 0.3, 0.4:
        run = Run.of(chaos, {"start": start}, False, Survey(chaos))
        verifier.check(run, record | {"result": chaos(start + 1e-15 * (start < 0.4))})
    assert [*verifier.outcomes.values()] == ["not checked: rounding decides it"]


def saddle(seed):
    x, y = (torch.ones(2, requires_grad=True) for _ in "xy")
    return x, y, lambda: x @ y, lambda: x.norm() + y.norm()


def test_a_races_run_is_judged_by_its_scores_and_not_by_its_seconds():
    training = Training(saddle, lr=0.1, max_evaluations=200, checks=2)
    arguments = {"training": training, "method": GDA(0.1), "seed": 0, "device": "cpu"}
    result = train_to_budget(**arguments)
    slower, worse = (result | {"curve": result["curve"] * by} for by in ([1, 2, 1], [1, 1, 1.02]))
    assert outcome(train_to_budget, arguments, slower) == "agrees"
    assert outcome(train_to_budget, arguments, worse) == "DIFFERS in result['curve']"

    run = Run.of(train_to_budget, arguments, False, Survey(train_to_budget))
    opening = verifying._first_steps(run, arguments)
    assert np.isinf(opening).sum() == 8
    for seconds in (np.inf, 0.3):
        timed = np.where(np.isinf(opening), seconds, opening)
        assert outcome(train_to_budget, arguments, slower, timed) == "agrees"
    assert outcome(train_to_budget, arguments, slower, 1.02 * timed) == "DIFFERS in first steps"
