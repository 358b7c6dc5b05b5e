"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

import pandas as pd
import pytest
from made_up import SEEDS, both_answers, cases, frame, noise

from common.experiments.gans.claims import claims, layers_chain
from common.experiments.gans.summaries import BETTER, METHODS, OBJECTIVES, PRINTED
from common.metrics.image_scores import Scorer
from common.repro import Verdict


def images(true):
    def entries(metric):
        def entry(game, method, seed):
            printed = PRINTED.get((game, metric), ["", "1", "1", "1"])[1:]
            place = METHODS.index(method)
            if true:
                return float(printed[place].split()[0]) * (1 + seed / 999)
            return (
                {"score": 1 / 3, "distance": 3}[metric]
                * float(printed[2 - place].split()[0])
                * (1 + seed / 99)
            )

        return entry

    levels = [[*OBJECTIVES], METHODS, SEEDS]
    scores = frame(["game", "method", "seed"], levels, **{k: entries(k) for k in BETTER})
    turns = {
        "Adam": noise()[::-1],
        "EG": 2 * noise()[::-1],
        "GDA-AM": noise() * (1.1 if true else 3),
    }
    return {
        "scores": scores.reset_index().assign(step=1, refusal="", dead=False, loss=-1),
        "names": Scorer({}, "2015").names,
        "scales": dict.fromkeys(OBJECTIVES, ("", None)),
        "seconds": {"WGAN-GP": turns},
        "timing_scale": ("", None),
    }


TIMES = ["gdaam-gan-time-adam", "gdaam-gan-time-eg"]
WORLDS = {images: " ".join(TIMES)}


@pytest.mark.parametrize(
    ("channels", "image", "verdict"),
    [(3, 32, Verdict.HOLDS), (4, 32, Verdict.HOLDS_CORRECTED), (4, 16, Verdict.FAILS)],
)
def test_layers_must_chain_or_be_mended(channels, image, verdict):
    outputs = {"player": ["generator", "discriminator"], "output": [f"3 × {image} × {image}", "1"]}
    built = {"cifar10": pd.DataFrame(outputs)}
    assert layers_chain([(8, 3), (channels, 1)], "cifar10", 32, built).verdict is verdict


@pytest.mark.parametrize("kind", ["classifier", "torchvision"])
def test_a_score_of_our_own_is_never_set_beside_a_printed_one(kind):
    world = images(True) | {"names": Scorer({}, kind).names, "scales": {"wgan": ("", "a GPU")}}
    verdict, measured, _ = claims["gdaam-table1-wgan-fid"].judge(**world)
    assert (
        verdict is Verdict.NOT_RUN and measured.startswith("Only Inception") and "±" not in measured
    )


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]


@pytest.mark.parametrize("id", [id for id in claims if id not in TIMES])
def test_a_miss_under_our_own_recipe_refutes_nothing(id):
    true, false = (claims[id].judge(**images(true)) for true in (True, False))
    assert true.verdict is Verdict.HOLDS
    assert false.verdict is Verdict.INCONCLUSIVE and "against the claim" in false.measured


@pytest.mark.parametrize(
    ("column", "factor", "holds"),
    [
        ("fid", 0.6, True),
        ("fid", 1.08, True),
        ("fid", 1.12, False),
        ("is", 1.5, True),
        ("is", 0.91, True),
        ("is", 0.88, False),
    ],
)
def test_a_score_may_be_any_amount_better_than_the_printed_one(column, factor, holds):
    world = images(True)
    world["scores"][["score", "distance"]] *= factor
    verdict = claims[f"gdaam-table1-sngan-{column}"].judge(**world).verdict
    assert verdict is (Verdict.HOLDS if holds else Verdict.INCONCLUSIVE)


def test_a_lead_over_a_rival_that_did_not_train_is_no_lead():
    world = images(True)
    world["scores"].loc[world["scores"]["method"] == "EG", "loss"] = 15
    verdict, measured, _ = claims["gdaam-table1-wgan-fid-best"].judge(**world)
    assert (
        verdict is Verdict.INCONCLUSIVE and "EG: 8 of 8 with a discriminator at chance" in measured
    )
