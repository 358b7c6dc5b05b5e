import numpy as np
import pytest
import torch
from torch import nn

from common import methods
from common.datasets.points import GaussianMixture
from common.experiments.cgd import bimodal
from common.experiments.cgd.summaries import gan_summary
from common.models.mlp import mlp
from common.repro.store import checkpoints

GAN = bimodal.Gan(hidden=[8, 8], latent_size=4, batch_size=16)
CGD = methods.CGD(0.1, adaptive=methods.RMSProp(initial=1))


def test_an_mlp_takes_its_initialisation():
    first, _, last = mlp([3, 5, 2], initialise=nn.init.orthogonal_)
    torch.testing.assert_close(first.weight.T @ first.weight, torch.eye(3))
    assert last.out_features == 2 and not last.bias.any()
    assert len(list(mlp([3, 5, 2], bias=False).parameters())) == 2


@pytest.mark.parametrize("widths", [[3], [3, 0, 1]])
def test_an_mlp_refuses_impossible_widths(widths):
    with pytest.raises(ValueError, match="widths"):
        mlp(widths)


def test_a_mixture_puts_the_right_mass_within_one_deviation():
    mixture = GaussianMixture([(0, 0), (3, 1)], 0.2)
    points = mixture.sample(20_000, torch.Generator().manual_seed(0))
    assert mixture.shares(points, 1).tolist() == pytest.approx(
        [(1 - np.exp(-0.5)) / 2] * 2, abs=0.01
    )


def test_the_budget_is_in_evaluations_and_every_method_starts_alike():
    cgd, gda = (bimodal.train(GAN, method, 60, 3, seed=0) for method in (CGD, methods.GDA(0.1)))
    assert gda["snapshots"]["step"].tolist() == [0, 15, 30]
    assert cgd["steps"]["evaluations"][-3] < 60 <= cgd["steps"]["evaluations"][-2]
    for name in "points", "logits":
        np.testing.assert_array_equal(cgd["snapshots"][name][0], gda["snapshots"][name][0])


def test_an_arrow_is_the_move_that_the_step_makes():
    shots = bimodal.train(GAN, methods.GDA(0.5), 2, 2, seed=0)["snapshots"]
    assert shots["arrows"][0].any()
    np.testing.assert_allclose(
        shots["points"][0] + shots["arrows"][0], shots["points"][1], atol=1e-7
    )


def test_a_capped_solve_and_an_overflow_are_recorded():
    capped = bimodal.train(GAN, methods.CGD(5.0, max_inner=1), 30, 2, seed=0)
    assert capped["steps"]["inexact"].any() and not capped["overflowed"]
    assert (
        gan_summary(bimodal.train(GAN, methods.GDA(1e8), 100, 2, seed=0))["outcome"] == "far away"
    )


def test_an_interrupted_run_resumes_bit_for_bit(tmp_path, monkeypatch):
    unbroken = bimodal.train(GAN, CGD, 100, 4, seed=0)
    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
    logits, calls = bimodal._logits, []

    def interrupted(discriminator):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return logits(discriminator)

    monkeypatch.setattr(bimodal, "_logits", interrupted)
    with pytest.raises(KeyboardInterrupt), checkpoints.stored_in(tmp_path):
        bimodal.train(GAN, CGD, 100, 4, seed=0)
    with checkpoints.stored_in(tmp_path):
        np.testing.assert_equal(bimodal.train(GAN, CGD, 100, 4, seed=0), unbroken)
    assert len(calls) == 5  # the first two snapshots were not taken again


@pytest.mark.parametrize(
    ("shares", "radius", "outcome", "balance", "swaps"),
    [
        ([[0.5, 0.5], [0.5, 0.5]], 1, "both modes", 1, 0),
        ([[1, 0], [0, 1]], 1, "unsettled", 0, 19),
        ([[1, 0], [1, 0]], 1, "unsettled", 0, 0),
        ([[0, 0], [0, 0]], 0, "collapsed", 0, 0),
        ([[0, 0], [0, 0]], np.nan, "far away", 0, 0),
    ],
)
def test_cycling_is_not_taken_for_balance(shares, radius, outcome, balance, swaps):
    steps = {
        "evaluations": np.arange(1, 21),
        "shares": np.tile(shares, (10, 1)),
        "radius": np.full(20, radius),
        "inexact": np.zeros(20),
    }
    found = gan_summary({"steps": steps, "overflowed": False})
    assert (found["outcome"], found["balance"], found["swaps"]) == (outcome, balance, swaps)
