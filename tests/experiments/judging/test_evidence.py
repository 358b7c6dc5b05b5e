import re

import numpy as np
import pytest
from scipy import stats

from common.experiments.judging import evidence
from common.experiments.judging.claims import Claims, Outcome
from common.repro import Notebook, Verdict

HOLDS, FAILS, INCONCLUSIVE = Verdict.HOLDS, Verdict.FAILS, Verdict.INCONCLUSIVE
TRIALS = 600


def simulate(judge, gap, paired, seeds=5):
    """The share of each verdict. Paired runs share a large effect of the seed."""
    rng = np.random.default_rng(0)
    shared = 10 * paired * rng.normal(size=(TRIALS, seeds))
    a = shared + gap + rng.normal(size=(TRIALS, seeds))
    b = shared + 2 * rng.normal(size=(TRIALS, seeds))
    verdicts = [judge(x, y, paired=paired) for x, y in zip(a, b, strict=True)]
    return {verdict: verdicts.count(verdict) / TRIALS for verdict in Verdict}


def near(rate):
    return pytest.approx(rate, abs=3 * (rate * (1 - rate) / TRIALS) ** 0.5)


@pytest.mark.parametrize("paired", [False, True])
def test_equal_methods_are_told_apart_one_time_in_twenty(paired):
    shares = simulate(Verdict.greater, 0, paired)
    assert shares[HOLDS] == near(0.025)
    assert shares[FAILS] == near(0.025)


@pytest.mark.parametrize("paired", [False, True])
def test_a_gap_on_the_margin_is_misjudged_one_time_in_twenty_each_way(paired):
    shares = simulate(lambda a, b, paired: Verdict.equivalent(a, b, 8, paired), 8, paired)
    assert shares[HOLDS] == near(0.05)
    assert shares[FAILS] == near(0.05)


def test_verdicts_agree_with_scipys_p_values():
    rng = np.random.default_rng(1)
    for a, b in rng.normal([[0.7], [0]], size=(40, 2, 6)):
        for paired, test in ((True, stats.ttest_rel), (False, welch)):
            assert (Verdict.greater(a, b, paired) != INCONCLUSIVE) == (test(a, b).pvalue < 0.05)
            above = test(a + 1.5, b, alternative="greater").pvalue
            below = test(a - 1.5, b, alternative="less").pvalue
            assert (Verdict.equivalent(a, b, 1.5, paired) == HOLDS) == (max(above, below) < 0.05)


def welch(a, b, **options):
    return stats.ttest_ind(a, b, equal_var=False, **options)


def test_noise_is_not_equivalence():
    assert Verdict.equivalent([0, 10, 5], [1, 9, 5], margin=1) == INCONCLUSIVE
    assert Verdict.equivalent([0, 0.1, 0.2], [5, 5.1, 5.3], margin=1) == FAILS
    assert Verdict.equivalent([1, 1], [1, 1], margin=1) == HOLDS
    assert Verdict.equivalent([1], [1], margin=1) == INCONCLUSIVE
    assert Verdict.equivalent([1, np.nan], [1, 1], margin=1) == INCONCLUSIVE


def test_bad_samples_and_margins_are_named():
    with pytest.raises(ValueError, match="equally many"):
        Verdict.greater([1, 2, 3], [1, 2], paired=True)
    with pytest.raises(ValueError, match="margin"):
        Verdict.equivalent([1, 2], [1, 2], margin=0)
    with pytest.raises(TypeError, match="one True or False a seed"):
        evidence.usually([[True, False], [True, True]])


def test_unanimity_takes_six_seeds():
    assert evidence.usually([True] * 5) == INCONCLUSIVE
    assert evidence.usually([True] * 6) == HOLDS
    assert evidence.usually([False] * 8 + [True]) == FAILS
    assert "about 6 seeds would decide" in evidence.describe_count([True] * 3)


def test_only_seeds_that_differ_tell_two_methods_apart():
    a, b = [True] * 6 + [True, False] * 9, [False] * 6 + [True, False] * 9
    assert evidence.more_often(a, b) == HOLDS
    assert evidence.more_often(b, a) == FAILS
    assert evidence.more_often(a, a) == INCONCLUSIVE


def test_the_seeds_said_to_decide_do_so_four_times_in_five():
    gaps = 0.5 + np.array([-1.0, 0, 1])  # a mean of 0.5 and a deviation of 1
    text = evidence.describe_gap(gaps, [0, 0, 0], paired=True)
    seeds = int(re.search(r"about (\d+) seeds", text)[1])
    samples = np.random.default_rng(0).normal(0.5, 1, size=(TRIALS, seeds))
    assert (stats.ttest_1samp(samples, 0, axis=1).pvalue < 0.05).mean() == near(0.8)


def test_parts_and_thresholds_combine():
    assert evidence.all_of([HOLDS, INCONCLUSIVE]) == INCONCLUSIVE
    assert evidence.all_of([FAILS, INCONCLUSIVE]) == FAILS
    assert evidence.agreed([FAILS, FAILS]) == FAILS
    assert evidence.agreed([HOLDS, FAILS]) == INCONCLUSIVE


def test_a_shared_rule_is_recorded_once_for_each_claim_in_the_order_written():
    claims, nb = Claims(), Notebook("00_start_here")

    @claims.add("a-small", source="1", statement="below 1", limit=1)
    @claims.add("a-large", source="2", statement="below 9", limit=9)
    def below(value, limit):
        """The value is
        below the limit."""
        return Outcome(Verdict.of(value < limit), f"{value}")

    claims.record(nb, value=5)
    rows = {id: (row.verdict, row.rule) for id, row in nb._claims.items()}
    words = "The value is below the limit."
    assert list(rows.items()) == [("a-small", (FAILS, words)), ("a-large", (HOLDS, words))]


@pytest.mark.parametrize("count", [9, 8, 7])
def test_the_seeds_that_would_decide_a_count_do_so_four_times_in_five(count):
    said = evidence.describe_count([True] * count + [False] * (12 - count))
    seeds = int(re.search(r"about (\d+) seeds", said)[1])
    decisive = [k for k in range(seeds // 2, seeds + 1) if stats.binomtest(k, seeds).pvalue < 0.05]
    assert 0.8 <= stats.binom.pmf(decisive, seeds, count / 12).sum() < 0.85


def test_one_of_several_tests_fails_only_after_a_correction():
    logs = np.linspace(-0.5, 0.5, 12) - 0.23
    assert 0.05 / 3 < stats.ttest_1samp(logs, 0).pvalue < 0.05
    assert [evidence.visibly_exceeds(np.exp(logs), k) for k in (1, 3)] == [FAILS, INCONCLUSIVE]
    assert [evidence.usually([False] * 6, k) for k in (1, 3)] == [FAILS, INCONCLUSIVE]


@pytest.mark.parametrize(
    ("ours", "authors", "verdict"),
    [
        (INCONCLUSIVE, HOLDS, HOLDS),
        (FAILS, HOLDS, INCONCLUSIVE),
        (INCONCLUSIVE, FAILS, INCONCLUSIVE),
        (FAILS, FAILS, FAILS),
    ],
)
def test_the_authors_script_can_confirm_and_is_needed_to_refute(ours, authors, verdict):
    assert evidence.under_two_readings(ours, authors) is verdict
