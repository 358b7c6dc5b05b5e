"""Each rule on made-up evidence where its claim is true, and where it is false."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from made_up import CLAIMS

from common.experiments.theory import spectra
from common.experiments.theory.claims import zhangyu_formulas, zhangyu_tuning
from common.repro import Notebook, Verdict

IDS = [id for id, claim in CLAIMS.items() if ".theory." in claim.rule.__module__]
DISC = spectra.alternating_spectrum(3, 1.0, size=4, seed=0)


def table(index, **columns):
    return pd.DataFrame({k.replace("_", " "): v for k, v in columns.items()}, index)


def zhang_and_yu(e, given):
    """Every error is `e`, and every printed number is `e` off."""
    name, expected = given.get("name"), np.add(given.get("expected", 0), e)
    parts = ["EG", "OGD", "momentum", "momentum, both ≥ 0", "EG, β1 + β2 + α² < 2"]
    parts += ["EG, β1 + β2 < 4/3", "EG, β1 + β2 < 4/3, both ≥ 0"]
    regions = table(parts, settings=9, both_converge=0, only_Jacobi=e, against_the_theorem=e)
    regions["only GS"] = [1, 1, 1, e, 1, 1, 1]
    optima = table([(name, 3.0)], printed_rate=0.5, roots=0.5, global_search=0.5 - e / 4)
    small, large = np.array([[0, 1, 1]]), np.array([[1, 0, 0]])
    orders = dict(
        zip(["Jacobi OGD", "GS OGD"], (large, small) if e else (small, large), strict=True)
    )
    errors = {"as printed": e, "β1 and β2 exchanged": e}
    singular = table([0], spectral_radius=0.5, rate_of_solve=0.5 + e, from_the_nearest_saddle=e)
    return {
        "rates": singular.assign(steps=100),
        "disagreements": defaultdict(lambda: e),
        "polynomials": 9,
        "radii": {"Jacobi GD": [2], "GS GD": [1 - e], "proximal point": [0, 0.5 + e]},
        "regions": regions,
        "step_limits": [3 / 4, 1 / 4 + e],
        "optima": optima.set_axis(pd.MultiIndex.from_tuples(optima.index)),
        "constants": {name: given.get("limit", 1) + e},
        "large_kappa": 1000,
        "step_ratios": {3.0: 1.5 + e},
        "grid_optima": pd.DataFrame([np.atleast_1d(expected)], [name]),
        "examples": {given.get("place"): expected},
        "contours": {order: {"radius": radius} for order, radius in orders.items()},
        "polynomial_errors": [e],
        "sweep_errors": [e],
        "splittings": pd.DataFrame(
            errors, pd.MultiIndex.from_tuples([(given.get("equation"), "")])
        ),
        "singular": singular.assign(**{"x from equation G.4": e}),
    }


def gda_am(e, given):
    ratio, cycle = 0.5 + e, e * np.array([[1.0, 0], [-1, 0]] * 50)
    cycles = table([1], printed_bound=1, corrected_bound=1, residual=ratio, distance=ratio)
    cycles[["least possible distance", "distance, authors' restart"]] = ratio
    forms = ["p = 1, emptied", "p = 1, authors' restart", "p = 10, authors' window"]
    smallest = {"growth": {"": ratio}, "bound for any disc": 1, "corrected bound": 1}
    by_step = {"at the least residual": [1, 1 + e], "a GDA step later": 1}
    return {
        **dict.fromkeys(["simultaneous", "alternating", "elman"], cycles),
        "cycle_scale": "",
        "smallest": smallest | {"residual": ratio},
        "by_step": pd.DataFrame(by_step),
        "speeds": table([0], κ=2, p=10, corrected_bound=1, EG=ratio),
        "remark": table([1, 10], EG=[1, 1 - 0.99 * e]),
        "spectra": [DISC | {k: DISC[k] * (1 + e) for k in ("eigenvalues", "boundary")}],
        "ranges": {
            "positive definite": {"boundary": np.array([0, ratio])},
            "indefinite": {"boundary": np.array([0, 2])},
        },
        "gda_steps": table([given.get("place", "Equation 7")], as_printed=e, corrected=e),
        "gmres_gaps": pd.DataFrame({"textbook": [e], "textbook_shifted": e}),
        "valley": [dict.fromkeys(forms, cycle) | {"GDA": 0 * cycle}],
        "attraction": table([0], kind="local_nash", reached=not e),
    }


@pytest.mark.parametrize("id", [id for id in IDS if id != "gdaam-thmC.9"])  # which no run decides
def test_a_rule_can_give_both_answers(id):
    claim, world = CLAIMS[id], gda_am if id.startswith("gdaam") else zhang_and_yu
    verdicts = [claim.judge(**world(e, claim.given)).verdict for e in (0, 1)]
    assert verdicts == [Verdict.HOLDS, Verdict.FAILS]


def test_a_readers_small_kappa_or_coarse_grid_refutes_nothing():
    claims = zhangyu_tuning.claims
    outcome = claims["zhangyu-table2-gs-eg"].judge(constants={"GS EG": 1.8}, large_kappa=3)
    assert outcome.verdict is Verdict.NOT_RUN
    coarse = {"Jacobi OGD": {"radius": np.ones((2, 2))}, "GS OGD": {"radius": np.eye(2)}}
    assert claims["zhangyu-fig7"].judge(contours=coarse).verdict is Verdict.INCONCLUSIVE


def test_a_corrected_row_says_what_is_right():
    nb, evidence = Notebook("01_theory"), zhang_and_yu(0, {})
    equations = pd.MultiIndex.from_product([[f"F.{k}" for k in range(14)], [""]])
    zhangyu_formulas.claims.record(
        nb,
        splittings=pd.DataFrame({"as printed": 1, "β1 and β2 exchanged": 0}, equations),
        **{name: evidence[name] for name in ("singular", "polynomial_errors", "sweep_errors")},
    )
    assert "With β1 and β2 exchanged" in nb._claims["zhangyu-eqF.4"].explanation
    assert nb._claims["zhangyu-eqG.4"].explanation == ""  # it holds on this evidence
