"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

import pandas as pd
import pytest
from made_up import SEEDS, both_answers, cases, frame, noise

from common.experiments.gans.claims import claims, layers_chain
from common.experiments.gans.summaries import BETTER, METHODS, OBJECTIVES, PRINTED, measures
from common.repro import Verdict


def images(true):
    def entries(metric):
        def entry(game, method, seed):
            printed = PRINTED.get((game, metric), ["", "1", "1", "1"])[1:]
            place = METHODS.index(method)
            if true:
                return float(printed[place].split()[0]) * (1 + seed / 999)
            return 3 * float(printed[2 - place].split()[0]) * (1 + seed / 99)

        return entry

    levels = [[*OBJECTIVES], METHODS, SEEDS]
    scores = frame(["game", "method", "seed"], levels, **{k: entries(k) for k in BETTER})
    turns = {
        "Adam": noise()[::-1],
        "EG": 2 * noise()[::-1],
        "GDA-AM": noise() * (1.1 if true else 3),
    }
    return {
        "scores": scores.reset_index(),
        "names": measures(inception=True),
        "scales": dict.fromkeys(OBJECTIVES, ("", None)),
        "seconds": {"WGAN-GP": turns},
        "timing_scale": ("", None),
    }


WORLDS = {images: " ".join(claims)}


@pytest.mark.parametrize(
    ("channels", "image", "verdict"),
    [(3, 32, Verdict.HOLDS), (4, 32, Verdict.HOLDS_CORRECTED), (4, 16, Verdict.FAILS)],
)
def test_layers_must_chain_or_be_mended(channels, image, verdict):
    outputs = {"player": ["generator", "discriminator"], "output": [f"3 × {image} × {image}", "1"]}
    built = {"cifar10": pd.DataFrame(outputs)}
    assert layers_chain([(8, 3), (channels, 1)], "cifar10", 32, built).verdict is verdict


def test_a_score_of_our_own_is_never_set_beside_a_printed_one():
    world = images(True) | {"names": measures(inception=False), "scales": {"wgan": ("", "a GPU")}}
    verdict, measured, _ = claims["gdaam-table1-wgan-fid"].judge(**world)
    assert verdict is Verdict.NOT_RUN and not any(map(str.isdigit, measured))


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]
