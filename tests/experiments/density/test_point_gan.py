import copy
from dataclasses import dataclass, replace

import pytest
import torch
from torch.nn.functional import binary_cross_entropy

from common import methods
from common.datasets.points import GaussianMixture, ring
from common.experiments.point_gan import Network, PointGAN, Trainer, train_seeds
from common.repro.store import checkpoints

GAN = PointGAN(ring(), Network([3, 8, 2]), Network([2, 8, 8, 1], "tanh"), "non-saturating", 16)
ADAM = methods.Adam(betas=(0.5, 0.9))
MIXED = methods.GDAAM(0.01, table_size=4, alternating=True, ridge=0.1, adaptive=ADAM)


def train(gan, method, seed, **settings):
    return train_seeds(gan, method, [seed], **settings)[0]


def assert_same(first, second, **tolerance):
    assert first.keys() == second.keys()
    torch.testing.assert_close(first, second, equal_nan=True, **tolerance)


@pytest.mark.parametrize("loss", ["zero-sum", "non-saturating"])
@pytest.mark.parametrize("alternating", [False, True])
def test_steps_match_an_ordinary_gan_loop(loss, alternating):
    gan = replace(GAN, loss=loss)
    trainer = Trainer(gan, methods.GDA(0.3, alternating), [5])
    torch.manual_seed(5)
    generator, discriminator = gan.generator.build(), gan.discriminator.build()

    def mistakes(critic, points, label):
        chance = critic(points).sigmoid()
        return binary_cross_entropy(chance, torch.full_like(chance, label))

    def descend(network, value):
        network.zero_grad()
        value.backward()
        for weight in network.parameters():
            weight.data -= 0.3 * weight.grad

    for step in range(3):
        trainer.step(step)
        real, latents = trainer._drawn[1][step, 0].split([2, 3], dim=1)
        before, fake = copy.deepcopy(generator), generator(latents)
        if loss == "zero-sum":
            descend(generator, -mistakes(discriminator, fake, 0))
        else:
            descend(generator, mistakes(discriminator, fake, 1))
        fake = (generator if alternating else before)(latents).detach()
        descend(discriminator, mistakes(discriminator, real, 1) + mistakes(discriminator, fake, 0))

    torch.testing.assert_close(trainer.generator(latents[None])[0], generator(latents))
    torch.testing.assert_close(trainer.discriminator(real[None])[0], discriminator(real))


@pytest.mark.parametrize(
    "method",
    [
        methods.GDA(0.01, adaptive=ADAM),
        methods.Optimistic(0.1, alternating=True),
        methods.Extragradient(0.1),
        methods.Momentum(0.1, -0.3),
        MIXED,
        replace(MIXED, restart=False, damping=0.5),
    ],
)
def test_seeds_side_by_side_train_as_they_would_alone(method):
    settings = {"snapshots": [0, 7], "samples": 9}
    together = train_seeds(GAN, method, [3, 4], **settings)
    assert_same(together[1], train(GAN, method, 4, **settings), atol=1e-4, rtol=0)
    assert not torch.allclose(together[0]["samples"], together[1]["samples"])


@pytest.mark.parametrize(
    ("method", "seeds"),
    [(methods.Optimistic(0.01), [0, 1]), (MIXED, [0, 1]), (replace(MIXED, ridge=0), [0])],
)
def test_a_killed_run_resumes_bit_for_bit(method, seeds, tmp_path, monkeypatch):
    settings = {"snapshots": [0, 2, 3, 7], "samples": 9}
    monkeypatch.setattr("common.experiments.point_gan._BATCHES_A_DRAW", 2)
    unbroken = train_seeds(GAN, method, seeds, **settings)
    step, taken = Trainer.step, []

    def killed_once(self, index):
        taken.append(index)
        if taken == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        step(self, index)

    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
    monkeypatch.setattr(Trainer, "step", killed_once)
    with pytest.raises(KeyboardInterrupt), checkpoints.stored_in(tmp_path):
        train_seeds(GAN, method, seeds, **settings)
    with checkpoints.stored_in(tmp_path):
        resumed = train_seeds(GAN, method, seeds, **settings)
    assert taken == [0, 1, 2, 3, 3, 4, 5, 6]
    for first, second in zip(unbroken, resumed, strict=True):
        assert_same(first, second, atol=0, rtol=0)


def test_snapshots_describe_the_run_and_do_not_disturb_it():
    method, state = methods.GDA(0.1), torch.get_rng_state()
    run = train(GAN, method, 0, snapshots=[2, 0, 3, 2], samples=5)
    assert run["step"] == [0, 2, 3]
    assert run["travel"][0] == 0 < run["travel"][1]
    plain = train(GAN, method, 0, snapshots=[3], samples=5)
    assert torch.equal(plain["samples"][0], run["samples"][2])
    assert torch.equal(state, torch.get_rng_state())


def test_every_step_has_a_fresh_batch():
    trainer, batches = Trainer(GAN, methods.GDA(0.1), [0]), []
    trainer.optimizer.step = lambda closure: closure()
    trainer._losses = lambda real, latents: batches.append(real)
    for step in range(120):
        trainer.step(step)
    assert len(torch.cat(batches).unique(dim=0)) == 120


def test_a_gan_learns_where_a_gaussian_lies():
    gan = replace(GAN, data=GaussianMixture([(2, -1)], 0.5), batch_size=64)
    method = methods.GDA(0.01, alternating=True, adaptive=ADAM)
    samples = train(gan, method, 0, snapshots=range(0, 301, 10), samples=100)["samples"]
    centre = samples[10:].mean((0, 1))  # over time too, since the players circle
    assert torch.dist(centre, torch.tensor([2, -1])) < 0.5 < torch.dist(centre, samples[0].mean(0))


@dataclass(frozen=True)
class Poisoned(GaussianMixture):
    """Gives NaN to the seed whose batches come from `stream`."""

    stream: int

    def sample(self, count, generator):
        points = super().sample(count, generator)
        return points * torch.nan if generator.initial_seed() == self.stream else points


def test_one_diverged_seed_is_marked_and_the_others_finish():
    method = methods.GDA(0.1)
    gan = replace(GAN, data=Poisoned([(0, 0)], 1, Trainer(GAN, method, [1])._streams[0]))
    sound, broken = train_seeds(gan, method, [0, 1], snapshots=[0, 3], samples=4)
    assert (sound["diverged"], broken["diverged"]) == (None, 1)
    assert sound["samples"].isfinite().all()
    assert broken["samples"][0].isfinite().all()
    assert broken["samples"][1].isnan().all()


def test_a_method_that_couples_weights_takes_one_seed_at_a_time():
    settings = {"snapshots": [1], "samples": 4}
    assert train(GAN, methods.CGD(0.1, tol=1e-3), 0, **settings)["travel"] > 0
    with pytest.raises(ValueError, match="CGD would couple the seeds"):
        train_seeds(GAN, methods.CGD(0.1), [0, 1], **settings)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Network([2, 1], "gelu"), "activation"),
        (lambda: replace(GAN, loss="hinge"), "loss"),
        (lambda: replace(GAN, batch_size=0), "batch_size"),
        (lambda: replace(GAN, generator=Network([3, 8, 3])), "widths"),
        (lambda: train(GAN, MIXED, 0, snapshots=[], samples=1), "snapshots"),
        (lambda: train(GAN, MIXED, 0, snapshots=[-1], samples=1), "snapshots"),
        (lambda: train(GAN, MIXED, 0, snapshots=[1], samples=0), "samples"),
        (lambda: train_seeds(GAN, MIXED, [], snapshots=[1], samples=1), "seeds"),
    ],
)
def test_bad_settings_are_named(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
