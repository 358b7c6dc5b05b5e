"""Any method can enter notebook 05, and none is dropped."""

import pytest
from newcomers import NEWCOMERS, Reflected, sweep, words_on

from common import methods
from common.datasets import DataError, name_images
from common.experiments.gans import plots, scoring, summaries, timing
from common.experiments.gans.runs import train
from common.experiments.gans.trainer import GAN, Trainer
from common.models.resnet import ResNet

TINY = ResNet("cifar10", 8, 1, (1 / 64, 1 / 64))
LINEUP = NEWCOMERS | {"Mine": Reflected(1e-3)}


def test_every_method_is_in_the_tables_and_the_figures(digits, scorer):
    gans = {"wgan": GAN("WGAN-GP", TINY, digits, 2), "sngan": GAN("SNGAN", TINY, digits, 2)}
    length = {"steps": 3, "decay": True, "checks": 1, "device": "cpu"}
    trained = {
        (game, name, 0): train(gan, method, 0, **length)
        for game, gan in gans.items()
        for name, method in LINEUP.items()
    }
    shared = {"scorer": scorer, "samples": 20, "device": "cpu"}
    real = scoring.measure_real_images(digits, 8, **shared)
    runs = sweep(scoring.score_run, scoring.calls(trained, shared, real))
    scores, names = summaries.checks(runs), scorer.names

    table = summaries.best_scores(scores, dict.fromkeys(gans, real), gans, names)
    assert table.loc[:, "Mine"].str.match(r"-?\d").all()
    table = table[table["real images"] != ""]  # not the rows of losses
    assert table["real images"].iloc[1] == f"{real['distance']:.2f}"
    assert {*table["Picky"]} == {"cannot play: it needs a matrix"}
    assert {*table["Wild"]} == {"1 of 1 diverged"}
    assert "FID" not in table.to_string() and "22.45" not in table.to_string()
    panels = [(game, "distance") for game in gans]
    words = words_on(plots.curves(panels, scores, dict.fromkeys(gans, real), gans, names))
    assert {"Mine", "Picky: cannot play", "Wild: 1 of 1 diverged"} <= {*words.splitlines()}
    shown = dict.fromkeys(gans, scoring.look_at(digits, 8)["images"])
    words = words_on(plots.final_images(gans, shown, runs))
    assert {"Mine", "Picky: cannot play", "Wild: before it diverged"} <= {*words.splitlines()}

    lineup = {name: LINEUP[name] for name in ("Mine", "Picky")}
    times = summaries.step_times({"": timing.time_steps(gans["wgan"], lineup, 1, "cpu")})
    assert times["of Mine's"].tolist() == ["100%", "takes no steps"]


@pytest.mark.parametrize("objective", ["WGAN-GP", "SNGAN"])
def test_a_dead_discriminator_is_named_and_the_first_seed_is_shown(digits, scorer, objective):
    gans = {"wgan": GAN(objective, ResNet("cifar10", 8, 1, (1 / 32, 1 / 16)), digits, 2)}
    length = {"steps": 2, "decay": True, "checks": 1, "device": "cpu"}
    trained = {
        ("wgan", name, seed): train(gans["wgan"], methods.GDA(1e-4), seed, **length)
        for name in ("Alive", "Shut")
        for seed in (100, 101)
    }
    weights = trained["wgan", "Shut", 101]["model"]["weights"]
    *_, last_convolution, _ = (k for k in weights if k.startswith("disc") and k.endswith("bias"))
    weights[last_convolution] -= 1e3
    shared = {"scorer": scorer, "samples": 20, "device": "cpu"}
    real = scoring.measure_real_images(digits, 8, **shared)
    runs = sweep(scoring.score_run, scoring.calls(trained, shared, real))
    scores, names = summaries.checks(runs), scorer.names

    table = summaries.best_scores(scores, dict.fromkeys(gans, real), gans, names)
    assert table["Shut"][:2].str.contains(", 1 of 2 with a dead discriminator").all()
    assert not table["Alive"].str.contains("dead").any()
    panels = [("wgan", "score"), ("wgan", "distance")]
    assert "Shut: 1 of 2 with a dead" in words_on(
        plots.curves(panels, scores, {"wgan": real}, gans, names)
    )
    shown = {"wgan": scoring.look_at(digits, 8)["images"]}
    assert {"Alive", "Shut"} <= {*words_on(plots.final_images(gans, shown, runs)).splitlines()}


@pytest.mark.parametrize(
    ("game", "distances", "losses", "expected"),
    [
        ("sngan", [9, 5, 6], [2.0, 2.0, 1.9], ""),
        ("sngan", [9, 5, 6], [1.5, 1.9, 1.995], "1 of 1 with a discriminator at chance"),
        ("wgan", [9, 5, 6], [15, 1, -4], ""),
        ("wgan", [9, 5, 6], [-4, 1, 15], "1 of 1 with a discriminator at chance"),
        ("wgan", [9, 5, 11], [-4, -4, -4], "1 of 1 broke down"),
        ("sngan", [9, 5, 6], None, ""),  # a record from before losses were kept
    ],
)
def test_a_row_says_how_its_run_ended(game, distances, losses, expected):
    run = {"step": [1, 2, 3], "score": 1, "distance": distances, "refusal": "", "dead": False}
    run |= {"loss": losses} if losses else {}
    assert summaries.note(summaries.checks({(game, "EG", 0): run})) == expected


@pytest.mark.parametrize("objective", ["WGAN-GP", "SNGAN"])
@pytest.mark.parametrize("method", [methods.CGD(1e-3, 1e-3), methods.ConOpt(1e-3, 1e-3)])
def test_a_short_second_order_step_is_nearly_a_gradient_step(digits, objective, method):
    def move(method):
        trainer = Trainer(GAN(objective, TINY, digits, 4), method, 0, "cpu")
        weights = trainer.optimizer._oracle.parameters
        start = weights.read().clone()
        trainer.step()
        return weights.read() - start

    plain = move(methods.GDA(1e-3))
    assert 1e-5 < (move(method) - plain).norm() / plain.norm() < 0.2


def test_a_data_set_is_named_without_its_files(tmp_path, digits):
    missing = name_images("cifar10-jpeg", tmp_path)
    assert missing == name_images("cifar10-jpeg", tmp_path / "elsewhere") and missing.channels == 3
    with pytest.raises(DataError, match="cifar10-jpeg"):
        missing.load()
    named = name_images("digits", tmp_path)
    assert named.checked() == digits.checksum and named.load()[0].shape[1] == named.channels
