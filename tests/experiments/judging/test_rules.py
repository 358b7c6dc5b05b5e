"""What the rules of every notebook have in common."""

from pathlib import Path

import numpy as np
import pytest
from made_up import CLAIMS, noise
from scipy import stats

import common.experiments
from common.experiments.judging import evidence
from common.experiments.judging.claims import Outcome
from common.repro import Verdict


def test_a_search_of_the_source_finds_every_id():
    folder = Path(common.experiments.__file__).parent
    source = "".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.py"))
    assert len(CLAIMS) > 150
    assert [key for key in CLAIMS if source.count(f'"{key}"') != 1] == []


@pytest.mark.parametrize("verdict", [Verdict.HOLDS, Verdict.FAILS])
def test_a_reduced_run_decides_nothing_either_way_and_keeps_its_measurement(verdict):
    outcome = evidence.at_scale(Outcome(verdict, "3 points"), "a GPU")
    assert outcome.verdict is Verdict.NOT_RUN
    assert "3 points" in outcome.measured and "needs a GPU" in outcome.measured


def test_a_verdict_that_hangs_on_our_threshold_is_inconclusive():
    assert evidence.comparable(2.1 * noise(), (1.5, 3)) is Verdict.INCONCLUSIVE
    assert evidence.takes_longer(0.9 * noise()) is Verdict.INCONCLUSIVE


def test_no_gain_is_a_finding_only_once_equivalence_is_shown():
    assert evidence.visibly_exceeds([0.99, 1.01, 0.98, 1.02]) is Verdict.FAILS
    assert evidence.visibly_exceeds([0.5, 2, 0.7, 1.4]) is Verdict.INCONCLUSIVE


def test_only_an_undecided_gain_asks_for_more_seeds():
    assert "decide" not in evidence.describe_visible_ratio([0.99, 1.02, 0.98, 1.03])
    assert "seeds would decide" in evidence.describe_visible_ratio([0.5, 3, 0.7, 1.9])


def test_a_gain_too_small_to_see_has_the_interval_of_the_equivalence_test():
    ratios = [0.99, 1.02, 0.98, 1.03]
    low, high = np.exp(stats.ttest_1samp(np.log(ratios), 0).confidence_interval(0.9))
    interval = f"(90% interval {low:.3g} to {high:.3g}, so within 10% of 1)"
    assert evidence.describe_visible_ratio(ratios).endswith(interval)
    assert "95% interval" in evidence.describe_visible_ratio([1.02, 1.021, 1.019, 1.02])


@pytest.mark.parametrize(
    ("ratios", "needs"),
    [
        ([2.0, 2.1, 1.9, 2.0], None),
        ([0.3, 0.31, 0.29, 0.3], None),
        ([0.8, 1.5, 0.9, 1.4], "seeds would decide"),
        ([0.4, 0.8, 0.5, 0.75], "seeds would decide"),
        ([0.9, 0.91, 0.89, 0.9], "the authors' code would decide"),
        ([0.98, 1.01, 0.99, 1.005], "), so near 1 that only the authors' code would decide"),
    ],
)
def test_just_the_undecided_times_say_what_would_decide_them(ratios, needs):
    words = evidence.describe_time_ratio(ratios)
    assert (evidence.takes_longer(ratios) is Verdict.INCONCLUSIVE) == bool(needs)
    assert needs in words if needs else "decide" not in words
    assert words.count("decide") <= 1
