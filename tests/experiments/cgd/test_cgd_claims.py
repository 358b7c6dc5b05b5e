"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from made_up import CLAIMS, FULL, SEEDS, both_answers, cases, frame

from common.experiments.cgd import rules
from common.experiments.cgd.authors import lineup
from common.experiments.cgd.claims import seeds
from common.repro import Verdict


def bimodal(true):
    def outcome(method, lr, seed):
        return "both modes" if (method == "CGD") == true else "far away"

    levels = [["CGD", "SGA"], [0.001, 0.1], SEEDS]
    columns = dict.fromkeys(["evenness", "stays", "balance"], lambda *_: float(true))
    runs = frame(
        ["method", "η", "seed"], levels, outcome=outcome, swaps=lambda *_: 3 * true, **columns
    )
    return {"runs": runs.query("method != 'CGD' or η != 0.001")}


def covariance(true):
    def good(d, method, lr, seed):
        return (method == "CGD") == true

    def rate(d, method, lr, seed):
        if method == "CGD":
            return lr if true else 99 / lr
        return 1.0 if lr == 1 and (method == "OGDA" or d == 20 or not true) else np.nan

    columns = dict.fromkeys(
        ["level", "roughness"], lambda *key: 1 if good(*key) else 1.5 if true else 9
    )
    columns["early"] = lambda *key: 2 if good(*key) else 1
    columns["diverged"] = lambda *key: key[2] == 2 and not good(*key)
    columns["speed-up"] = lambda d, *_: d if true else 1 / d
    levels = [[20, 40], ["OGDA", "SGA", "CGD"], [1, 2], SEEDS]
    return {"runs": frame(["problem", "method", "η", "seed"], levels, rate=rate, **columns)}


def floor(true):
    levels = [[100], ["SGA", "CGD"], [1], SEEDS]
    columns = {"level": lambda *key: 1 if true or "CGD" in key else 9, "diverged": lambda *_: False}
    return {"runs": frame(["problem", "method", "η", "seed"], levels, **columns)}


def cgd_theory(true):
    error, ones = 1e-15 if true else 0.1, np.ones(3)
    names = [
        "regret",
        "equation 3",
        "equation 4",
        "series",
        "regret with RMSProp",
        "regret of LCGD",
    ]
    near = {"factor": ones * (0.5 if true else 2), "lambda_min": ones}
    rates = pd.DataFrame(
        {"GDA": 2.0, "CGD": 0.5 if true else 2}, pd.MultiIndex.from_product([["αxy"], [1, 6]])
    )
    return {
        "local": pd.DataFrame(error, [0], names).assign(**{"loss by mixing": 1}),
        "errors": pd.DataFrame(
            {0.1: [error, 0.01], 0.01: [error, 1e-4 if true else 1e-3]}, ["GDA", "OGDA"]
        ),
        "violations": pd.DataFrame(int(not true), [0], ["as printed", "both corrections"]),
        "excess": 0,
        "trials": 1,
        "everywhere": {"alpha": ones, "exponent": ones * (2 if true else 0.5)},
        "nearby": {"with the bound": near, "without it": near},
        "rates": rates,
        "gda_factors": [1.1 if true else 0.9],
        "reach": {"GDA": 2, "SGA": 2} | dict.fromkeys(["OGDA", "ConOpt"], 1 if true else 3),
        "gradients": (error, error),
        "counts": {"OGDA": 2, "SGA": 4, "ConOpt": 6, "CGD": 4 if true else 9},
        "systems": [(np.diag([1, 2 if true else -9]), 2)],
        "difference_error": error,
        "product_cost": 2 if true else 9,
        "inner": pd.DataFrame({"iterations a step, warm": [1, 5], "distance": error}),
        "close_factors": [0.5, 0.5 if true else 2],
    }


def polynomials(true):
    """The library's own runs, which are false once the methods have each other's names."""
    names = [*lineup(0.2)]
    given = dict(zip(names if true else np.roll(names, 2), names, strict=True))
    paths = {
        (f, alpha, name): path(f, alpha, given[name])
        for f, alpha, name in product(rules.POLYNOMIALS, [1, 3, 6], names)
    }
    rates = rules.factors(paths)
    return {"paths": paths, "rates": rates if true else (rates / 99).assign(OGDA=0.5)}


@cache
def path(f, alpha, name):
    return rules.path(f, alpha, lineup(0.2)[name])


WORLDS = {
    bimodal: "cgd-gan-cgd cgd-gan-even cgd-gan-stays cgd-gan-cycling cgd-gan-unstable "
    "cgd-gan-diverge cgd-gan-small-step cgd-gan-small-step-diverge",
    floor: "cgd-noise-floor",
    covariance: "cgd-same-step-ogda cgd-same-step-others cgd-large-steps cgd-cgd-improves "
    "cgd-step-no-cure cgd-factor-two cgd-larger-problems cgd-only-ogda "
    "cgd-noise-early cgd-noise-regular cgd-noise-stable",
    cgd_theory: "cgd-thm2.1 cgd-eq4 cgd-fig1 cgd-ogda-expansion cgd-thm2.2 cgd-cor2.2.1 "
    "cgd-thm2.3 cgd-bilinear-6 cgd-interaction cgd-gda-bilinear cgd-ogda-range "
    "cgd-consensus cgd-covariance-game cgd-counts cgd-positive-definite "
    "cgd-condition cgd-finite-differences cgd-product-cost cgd-series cgd-one-solve cgd-rmsprop "
    "cgd-inner-adapts cgd-conopt-radius",
    polynomials: "cgd-bilinear-1 cgd-bilinear-3 cgd-convex-1 cgd-convex-3 cgd-convex-6 "
    "cgd-concave-1 cgd-concave-3 cgd-concave-6 cgd-sga-conopt cgd-ogda-leaves",
}


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]


@pytest.mark.parametrize(("evenness", "asks"), [(0.6, True), (0.9, False)])
def test_a_verdict_that_hangs_on_our_threshold_asks_for_the_authors(evenness, asks):
    runs = frame(["method", "η", "seed"], [["CGD"], [0.4], SEEDS], evenness=lambda *_: evenness)
    outcome = CLAIMS["cgd-gan-even"].judge(**FULL, runs=runs)
    assert (outcome.verdict is Verdict.INCONCLUSIVE) == asks
    assert ("thresholds give fails and holds" in outcome.measured) == asks
    assert "more seeds" not in outcome.measured


def test_a_threshold_that_decides_nothing_asks_for_seeds_too():
    levels = [["CGD"], [0.4], SEEDS]
    runs = frame(["method", "η", "seed"], levels, evenness=lambda *key: [0.1, 0.6][key[-1] % 2])
    measured = CLAIMS["cgd-gan-even"].judge(**FULL, runs=runs).measured
    assert "fails and inconclusive, so it takes one by the authors, more seeds, or" in measured


def test_scattered_misses_do_not_refute_every_case():
    cases = frame(["η", "seed"], [SEEDS, SEEDS], fine=lambda lr, seed: lr != seed)["fine"]
    assert seeds.judge(cases, every=True).verdict is Verdict.INCONCLUSIVE
    assert seeds.judge(cases, every=False).verdict is Verdict.HOLDS


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict"),
    [
        ("far away", "far away", Verdict.FAILS),
        ("far away", "both modes", Verdict.INCONCLUSIVE),
        ("both modes", "far away", Verdict.HOLDS),
    ],
)
@pytest.mark.parametrize("key", ["cgd-gan-cgd", "cgd-never-diverges"])
def test_a_run_longer_than_the_authors_refutes_nothing_alone(key, ours, theirs, verdict):
    blank = frame(["method", "η", "seed"], [["CGD"], [0.4], SEEDS], balance=lambda *_: 1.0)
    runs, shorter = blank.assign(outcome=ours), blank.assign(outcome=theirs)
    outcome = CLAIMS[key].judge(**FULL, runs=runs, scores=runs, races=[], shorter=shorter)
    assert outcome.verdict is verdict


@pytest.mark.parametrize(("saved", "verdict"), [(1.5, "holds"), (0.99, "inconclusive")])
def test_a_warm_start_must_save_more_than_it_costs(saved, verdict):
    inner = pd.DataFrame({"iterations a step, warm": [4], "iterations a step, cold": [4 + saved]})
    assert CLAIMS["cgd-warm-start"].judge(inner=inner).verdict == verdict


@pytest.mark.parametrize(("helped", "verdict"), [(2, "holds"), (1, "inconclusive"), (0, "fails")])
def test_what_might_help_fails_only_if_it_never_does(helped, verdict):
    loose = frame(["η", "seed"], [range(3), SEEDS], ratio=lambda k, _: 2 - 1.5 * (k < helped))[
        "ratio"
    ]
    assert CLAIMS["cgd-noise-loose"].judge(**FULL, loose=loose).verdict == verdict
