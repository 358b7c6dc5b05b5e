import itertools
from dataclasses import replace
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import torch

from common import methods
from common.datasets import find_images
from common.experiments.robust import plots, summaries, training
from common.experiments.robust.attacks import BlindAttackWarning
from common.experiments.robust.digits import load_digits
from common.experiments.robust.evaluation import paper_protocol, strong_protocol
from common.experiments.robust.objectives import FiniteMax, Madry, Plain, SmoothedGDA, Trades
from common.experiments.robust.training import Recipe, train
from common.repro.store import checkpoints

TINY = Recipe(
    widths=(2, 3, 8), updates=8, batch_size=4, lr=1e-2, decay_at=0.8, ramp=0.8,
    attack_steps=2, attack_step=0.5,
)  # fmt: skip
SHORT = replace(TINY, widths=(8, 16, 32), updates=150, batch_size=32, ramp=0.4)


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


@pytest.fixture(scope="module")
def digits(tmp_path_factory):
    return find_images("digits", tmp_path_factory.mktemp("data"))


@pytest.fixture(scope="module")
def few_digits(digits):
    """Twelve images, so that a tiny run takes several epochs."""
    return SimpleNamespace(load=lambda split: tuple(x[:12] for x in digits.load(split)))


@pytest.fixture(scope="module")
def robust_weights(digits):
    return train(digits, Madry(0.2), SHORT, seed=0)["weights"]


@pytest.mark.parametrize(
    ("objective", "more"),
    [
        (Plain(), {}),
        (Madry(0.3), {}),
        (Trades(0.3), {}),
        (FiniteMax(0.3), {}),
        (SmoothedGDA(0.3), {}),
        (FiniteMax(0.3), {"mixing": {"table_size": 5}}),
        (Madry(0.3), {"method": methods.Optimistic(0.01, adaptive=methods.Adam())}),
    ],
    ids=str,
)
def test_a_killed_run_resumes_bit_for_bit(objective, more, few_digits, tmp_path, monkeypatch):
    recipe = replace(TINY, attack_precision="auto")
    arguments = (few_digits, objective, recipe, 3)
    unbroken = train(*arguments, **more)

    calls, lr_at = itertools.count(1), Recipe.lr_at

    def dying(self, update):  # by now the update has drawn its noise and moved t and z
        if next(calls) == 5:
            raise KeyboardInterrupt
        return lr_at(self, update)

    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
    monkeypatch.setattr(Recipe, "lr_at", dying)
    with checkpoints.stored_in(tmp_path), pytest.raises(KeyboardInterrupt):
        train(*arguments, **more)
    with checkpoints.stored_in(tmp_path):
        resumed = train(*arguments, **more)
    torch.testing.assert_close(resumed, unbroken, rtol=0, atol=0)
    assert next(calls) == recipe.updates + 2  # only the killed update was made twice


def test_the_seed_alone_fixes_the_first_weights_and_the_batches(few_digits):
    before = torch.get_rng_state()
    plain = train(few_digits, Plain(), TINY, seed=0)["loss"]
    assert torch.equal(torch.get_rng_state(), before)
    torch.testing.assert_close(train(few_digits, Madry(0.0), TINY, seed=0)["loss"], plain)
    assert not torch.allclose(train(few_digits, Plain(), TINY, seed=1)["loss"], plain)
    assert not torch.allclose(train(few_digits, Plain(), TINY, 0, {"table_size": 3})["loss"], plain)


@pytest.mark.parametrize("alternating", [False, True])
def test_gda_with_adam_trains_as_torchs_adam_does(alternating, few_digits):
    adam = methods.GDA(TINY.lr, alternating, adaptive=methods.Adam(betas=(0.9, 0.999)))
    recipe = replace(TINY, decay_at=0.5)
    ours, torchs = (train(few_digits, FiniteMax(0.3), recipe, 0, method=m) for m in (adam, None))
    torch.testing.assert_close(ours, torchs, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "method",
    [methods.CGD(0.1), methods.ConOpt(0.1), methods.GDAAM(0.1, 3), methods.Extragradient(0.1)],
    ids=lambda method: type(method).__name__,
)
def test_any_method_lowers_the_loss(method, few_digits):
    run = train(few_digits, Madry(0.01), replace(TINY, batch_size=12), 0, method=method)
    assert run["loss"][-1] < run["loss"][0]


def test_a_method_that_diverges_is_marked(few_digits):
    runs = {("Mine", 0): train(few_digits, Plain(), TINY, 0, method=methods.GDA(1e30))}
    nothing = pd.DataFrame(index=pd.MultiIndex.from_tuples([], names=["row", "seed"]))
    table, figure = summaries.beside_the_paper(nothing, runs), plots.losses(runs, {})
    assert list(table.index) == [("Mine", "diverged on 1 of 1 seeds")]
    assert figure.legends[0].get_texts()[0].get_text() == "Mine (diverged)"
    plt.close(figure)


def test_a_long_runs_losses_are_kept_as_means(few_digits, monkeypatch):
    every = train(few_digits, Plain(), TINY, 0)["loss"]
    monkeypatch.setattr(training, "_POINTS", 2)
    run = train(few_digits, Plain(), TINY, 0)
    assert run["update"].tolist() == [4, 8]
    torch.testing.assert_close(run["loss"], every.view(2, 4).mean(1))


def test_the_schedules():
    recipe = replace(TINY, lr=1.0, decay_at=0.75, ramp=0.5)
    assert [recipe.lr_at(k) for k in range(8)] == [1.0] * 6 + [0.1] * 2
    assert [recipe.radius_share_at(k) for k in range(6)] == [0.25, 0.5, 0.75, 1, 1, 1]
    assert replace(recipe, ramp=0.0).radius_share_at(0) == 1


def test_robust_training_beats_plain_training_under_attack(digits, robust_weights):
    plain_weights = train(digits, Plain(), SHORT, seed=0)["weights"]
    plain, robust = (paper_protocol(digits, w, [0.2], 100) for w in (plain_weights, robust_weights))
    assert min(plain["clean"].sum(), robust["clean"].sum()) >= 80
    assert robust["pgd40"].sum() >= plain["pgd40"].sum() + 20


def test_accuracy_is_the_clean_one_at_radius_zero_and_falls_beyond(digits, robust_weights):
    radii = [0.3, 0.0, 0.15]
    paper = paper_protocol(digits, robust_weights, radii, 50)
    strong = strong_protocol(digits, robust_weights, radii, 50, steps=5, restarts=2, seed=0)
    for large, zero, small in (paper["fgsm"], paper["pgd40"], strong["correct"]):
        assert torch.equal(zero, paper["clean"])
        assert large.sum() < small.sum() < zero.sum()
    images, _ = load_digits(digits, "test", 10)
    distances = (strong["examples"] - images).flatten(1).abs().amax(1)
    assert (distances <= torch.tensor(radii) + 1e-6).all()


def test_bad_input_is_named(digits, few_digits):
    with pytest.raises(ValueError, match="batch_size 13 exceeds the 12 images"):
        train(few_digits, Plain(), replace(TINY, batch_size=13), seed=0)
    with pytest.raises(FloatingPointError, match="Plain: the loss is not finite"):
        train(few_digits, Plain(), replace(TINY, lr=1e30), seed=0)
    with pytest.raises(ValueError, match="SmoothedGDA has an update rule of its own"):
        train(few_digits, SmoothedGDA(0.3), TINY, seed=0, method=methods.GDA(0.1))
    with pytest.raises(ValueError, match=r"asked for 1001 test images, but .* has 1000"):
        load_digits(digits, "test", 1001)
    photos = SimpleNamespace(title="photos", load=lambda _: (torch.zeros(2, 3, 32, 32), None))
    with pytest.raises(ValueError, match="28 x 28 digits, not photos"):
        load_digits(photos, "train")


def test_a_blind_attack_gives_no_accuracy(digits, robust_weights):
    weights = robust_weights | {"dense2.weight": robust_weights["dense2.weight"] * torch.nan}
    with pytest.raises(BlindAttackWarning):
        paper_protocol(digits, weights, [0.1], 20)
    strong = strong_protocol(digits, weights, [0.1], 20, steps=2, restarts=1, seed=0)
    assert not strong["correct"].any()
