"""What another processor may change in a record, and what it may not."""

import numpy as np
import pytest
import torch

from common.models import devices
from common.repro import resumable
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
