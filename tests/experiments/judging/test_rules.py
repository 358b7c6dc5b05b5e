"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

import importlib
import pkgutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import common.experiments
from common.experiments.cgd.claims import seeds
from common.experiments.judging import evidence
from common.experiments.judging.claims import Claims, Outcome
from common.experiments.robust.summaries import COLUMNS, PRINTED
from common.repro import Verdict

PACKAGES = pkgutil.walk_packages(common.experiments.__path__, "common.experiments.")
MODULES = [module for module in PACKAGES if ".claims" in module.name]
CLAIMS = {
    key: claim
    for module in MODULES
    for group in vars(importlib.import_module(module.name)).values()
    if isinstance(group, Claims)
    for key, claim in group.items()
}
FULL = {"shortfall": None, "scale": "", "machine": ""}
FULL |= {"sizes": (100, 1000, 5000), "caps": [10**6] * 3, "size": 500, "cap": 10**6}
SEEDS = range(8)


def noise(count=8):
    return np.exp(np.random.default_rng(count).normal(0, 0.01, count))


def frame(names, levels, **columns):
    """A row for each combination of `levels`. A column is a function of the row's keys."""
    index = pd.MultiIndex.from_product(levels, names=names)
    return pd.DataFrame({k: [f(*key) for key in index] for k, f in columns.items()}, index)


def bilinear_races(true):
    runs = frame(
        ["panel", "game", "method"], [range(3), SEEDS, ["SimGDA-AM", "AltGDA-AM"]]
    ).reset_index()
    theirs = dict.fromkeys(["EG", "EG-NM", "OG", "EG-PM"], (50 if true else 0.5) * noise(48))
    mixed = noise() * (1.2 if true else 4)
    timing = {"OG": noise()[::-1], "SimGDA-AM": mixed, "AltGDA-AM": mixed, "EG": 2 * noise()}
    statuses = [
        (200, 0, form, "converged" if true else "diverged") for form in ("as printed", "library")
    ]
    return {
        "standings": runs.assign(n=100, steps=1.0, status="converged", **theirs),
        "timings": [timing | {"EG-NM": timing["EG"]}] * 3,
        "radii": pd.DataFrame(0.9 if true else 1.1, ["EG"], ["as printed", "shorter"]),
        "breakdowns": pd.DataFrame(statuses, columns=["p", "game", "form", "status"]),
    }


def table_sizes(true):
    steps = (5, 1.1, 1) if true else (100, 5, 1)
    by_step = frame(["game", "η"], [SEEDS, [1, 2]], lead=lambda game, lr: true * (9 + game))
    return {
        "steps": pd.DataFrame(
            {p: n * np.roll(noise(), p) for p, n in zip((10, 50, 100), steps, strict=True)}
        ),
        "costs": pd.Series({10: 1, 50: 1, 100: 1.2}),
        "by_step": by_step.reset_index(),
    }


def wgan(true):
    growths = {
        "GS Adam": 9,
        "GS SGD": 1,
        "GS EG": 0.1,
        "EG, α = γ = 0.2": 0.1,
        "EG, α = 0.02, γ = 2": 0.01,
    }
    orders = [f"{order} {name}" for order in ("Jacobi", "GS") for name in ("EG", "OGD", "momentum")]
    columns = ["spectral radius - 1", "growth, exact", "growth, minibatches"]
    return {
        "growth": pd.DataFrame({k: (v if true else 1 / v) * noise() for k, v in growths.items()}),
        "orders": pd.DataFrame(-0.1 if true else 0.1, orders, columns),
        "rates": pd.DataFrame({"predicted": [0.9], "measured": [0.9 if true else 0.5]}),
        "hessian": -np.kron([[0, 1], [1, 0]], np.eye(2)) / (4 if true else 2),
        "steps": 4096,
        "batch_size": 2048,
    }


def point_gans(true):
    def scores(first, second, winners, lost):
        def error(one, other, seed):
            return (0.1 if ((one, other) in winners) == true else 0.4) * (1 + seed / 99)

        columns = dict.fromkeys(["mean distance", "distance", "stray"], error)
        columns |= {"good": lambda *key: 1 - error(*key), "lost": lambda *_: lost}
        columns["modes"] = lambda one, other, seed: 25 * (true or other == "Jacobi")
        return frame(None, [first, second, SEEDS], **columns).sort_index()

    data, forms = ["25 Gaussians", "Swiss roll"], ["Adam", "GDA-AM", "GDA-AM, as printed"]
    ring = scores(
        ["GD", "OGD", "Adam"],
        ["Jacobi", "GS"],
        [("GD", "GS"), ("OGD", "GS"), ("Adam", "Jacobi")],
        False,
    )
    density = scores(data, forms, list(product(data, forms[1:])), False)
    return {
        "scores": pd.concat([density, ring]).sort_index(),
        "tenfold_scores": scores(data, forms, [], true).assign(modes=25),
        "full_length": True,
    }


def images(true):
    def merit(game, method, seed):
        return (
            (8 + 0.2 * (method == "GDA-AM")) * (1 + seed / 999)
            if true
            else 4 - (method == "GDA-AM") + seed / 99
        )

    levels = [["wgan"], ["Adam", "EG", "GDA-AM"], SEEDS]
    turns = {
        "Adam": noise()[::-1],
        "EG": 2 * noise()[::-1],
        "GDA-AM": noise() * (1.1 if true else 3),
    }
    return {
        "scores": frame(["game", "method", "seed"], levels, score=merit).reset_index(),
        "names": {"score": "IS"},
        "scales": {"wgan": ("", None)},
        "seconds": {"WGAN-GP": turns},
        "timing_scale": ("", None),
    }


def robust(true):
    rows = PRINTED.reindex(columns=COLUMNS)
    rows[COLUMNS[7:]] = rows[COLUMNS[4:7]].to_numpy()
    rows.loc["gda-am"] -= 0 if true else np.linspace(20, 60, 10)
    runs = {(name, seed): row + seed / 99 for name, row in rows.iterrows() for seed in SEEDS}
    return {"accuracy": pd.DataFrame(runs).T.rename_axis(["row", "seed"])}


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
    }


def two_variables(true):
    def path(factor, turn, kind=None):
        points = 3 * (factor * np.exp(1j * turn)) ** np.arange(200)
        return {"points": np.c_[points.real, points.imag], "kind": kind, "status": "max_steps"}

    mixed, other = (
        (path(0.5, 0, "local_minimax"), path(1, 0.3)) if true else (path(1, 0), path(0.5, 0))
    )
    runs = dict.fromkeys(["SimGDA-AM", "AltGDA-AM"], mixed)
    runs |= dict.fromkeys(["SimGDA", "AltGDA", "EG", "OG"], other)
    return {"runs": {"ridge": runs, "quadratic": runs}, "start": (3.0, 3.0), "steps": 200}


def valley(true):
    cycle = np.array([[1.0, 0], [-1, 0]] * 50)
    forms = ["p = 1, emptied", "p = 1, authors' restart", "p = 10, authors' window"]
    return {
        "valley": [dict.fromkeys(forms, cycle * (not true)) | {"GDA": 0 * cycle}],
        "attraction": pd.DataFrame({"kind": ["local_nash"], "reached": [true]}),
    }


WORLDS = {
    bilinear_races: "gdaam: fig4 fig4a fig4c fig5 fig5b fig8 alg5 baselines-converge",
    table_sizes: "gdaam: fig6b fig6-medium fig6c",
    wgan: "zhangyu: fig1-left E.1 fig1-middle fig1-right fig3-eg fig3-momentum",
    point_gans: "gdaam: density-grid-faster density-grid-gathered density-ridge density-step-size; "
    "zhangyu: ring-gd-faster ring-adam-faster ring-ogd-contained",
    images: "gdaam: table1-wgan-is table1-wgan-is-best fig18-wgan gan-time-adam gan-time-eg",
    robust: "gdaam: table2-gda-am table2-beats-madry table2-comparable table2-no-drop "
    "table2-more-robust",
    bimodal: "cgd: gan-cgd gan-even gan-stays gan-cycling gan-unstable gan-diverge gan-small-step "
    "gan-small-step-diverge",
    covariance: "cgd: same-step-ogda same-step-others large-steps cgd-improves step-no-cure "
    "factor-two larger-problems only-ogda noise-early noise-regular noise-stable",
    cgd_theory: "cgd: thm2.1 eq4 fig1 ogda-expansion thm2.2 cor2.2.1 thm2.3 bilinear-6 interaction "
    "gda-bilinear ogda-range consensus covariance-game counts positive-definite condition "
    "finite-differences product-cost",
    two_variables: "gdaam: fig10 some-functions fig10-baselines",
    valley: "gdaam: thmC.4 thmC.6",
}
CASES = [
    (world, f"{paper}-{key}")
    for world, listed in WORLDS.items()
    for paper, keys in (part.split(": ") for part in listed.split("; "))
    for key in keys.split()
]


@pytest.mark.parametrize(("world", "key"), CASES, ids=[key for _, key in CASES])
def test_a_rule_can_give_both_answers(world, key):
    verdicts = [CLAIMS[key].judge(**FULL | world(true)).verdict for true in (True, False)]
    assert verdicts == [Verdict.HOLDS, Verdict.FAILS]


def test_a_search_of_the_source_finds_every_id():
    folder = Path(common.experiments.__file__).parent
    source = "".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.py"))
    assert len(CLAIMS) > 150
    assert [key for key in CLAIMS if source.count(f'"{key}"') != 1] == []


def test_a_larger_table_may_be_found_to_need_more_steps():
    steps = table_sizes(False)["steps"]
    verdicts = [
        CLAIMS["gdaam-fig6a"].judge(**FULL, steps=each).verdict for each in (steps, 1 / steps)
    ]
    assert verdicts == [Verdict.HOLDS, Verdict.FAILS]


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


@pytest.mark.parametrize(("evenness", "asks"), [(0.6, True), (0.9, False)])
def test_a_verdict_that_hangs_on_our_threshold_asks_for_the_authors(evenness, asks):
    runs = frame(["method", "η", "seed"], [["CGD"], [0.4], SEEDS], evenness=lambda *_: evenness)
    outcome = CLAIMS["cgd-gan-even"].judge(**FULL, runs=runs)
    assert (outcome.verdict is Verdict.INCONCLUSIVE) == asks
    assert ("thresholds give fails and holds" in outcome.measured) == asks
    assert "more seeds" not in outcome.measured


@pytest.mark.parametrize(("factor", "asks"), [(1, False), (2, True), (5, False)])
def test_only_an_undecided_likeness_asks_for_a_margin(factor, asks):
    steps, costs = pd.DataFrame({50: factor * noise(), 100: 1}), pd.Series({50: 1, 100: 1})
    outcome = CLAIMS["gdaam-fig6-medium"].judge(**FULL, steps=steps, costs=costs)
    assert ("would decide" in outcome.measured) == asks


def test_a_refuted_containment_asks_for_no_more_seeds():
    def modes(method, order, seed):
        return 8 if order == "Jacobi" or seed < 3 else 4

    levels = [["GD"], ["GS", "Jacobi"], range(12)]
    scores = frame(["method", "order", "seed"], levels, modes=modes, good=lambda *_: 0.9)
    outcome = CLAIMS["zhangyu-ring-gd-contained"].judge(**FULL, scores=scores)
    assert outcome.verdict is Verdict.FAILS
    assert outcome.measured == "GS learns on 3 of 12 seeds, and Jacobi on 12"


def test_a_threshold_that_decides_nothing_asks_for_seeds_too():
    levels = [["CGD"], [0.4], SEEDS]
    runs = frame(["method", "η", "seed"], levels, evenness=lambda *key: [0.1, 0.6][key[-1] % 2])
    measured = CLAIMS["cgd-gan-even"].judge(**FULL, runs=runs).measured
    assert "fails and inconclusive, so it takes one by the authors, more seeds, or" in measured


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


@pytest.mark.parametrize(
    ("full_length", "modes", "verdict", "needs"),
    [
        (True, [25] * 8, Verdict.FAILS, None),
        (False, [25] * 8, Verdict.INCONCLUSIVE, "all 50,000 steps"),
        (True, [3] * 8, Verdict.INCONCLUSIVE, "a collapse"),
        (True, [25] * 6 + [3] * 2, Verdict.INCONCLUSIVE, "seeds would decide"),
    ],
)
def test_a_larger_step_refutes_only_if_it_learns_to_the_end(full_length, modes, verdict, needs):
    world = point_gans(False) | {"full_length": full_length}
    world["tenfold_scores"]["modes"] = [modes[seed] for *_, seed in world["tenfold_scores"].index]
    outcome = CLAIMS["gdaam-density-step-size"].judge(**FULL, **world)
    assert outcome.verdict is verdict
    assert needs in outcome.measured if needs else "decide" not in outcome.measured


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
