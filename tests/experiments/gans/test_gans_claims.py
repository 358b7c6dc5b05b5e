"""Each kind of rule on made-up evidence where its claim is true, and where it is false."""

import pytest
from made_up import SEEDS, both_answers, cases, frame, noise

from common.repro import Verdict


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


WORLDS = {
    images: "gdaam-table1-wgan-is gdaam-table1-wgan-is-best gdaam-fig18-wgan "
    "gdaam-gan-time-adam gdaam-gan-time-eg",
}


@pytest.mark.parametrize(("world", "id"), cases(WORLDS))
def test_a_rule_can_give_both_answers(world, id):
    assert both_answers(world, id) == [Verdict.HOLDS, Verdict.FAILS]
