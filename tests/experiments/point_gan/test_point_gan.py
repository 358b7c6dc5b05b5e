import gc
import weakref
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, softplus
from torch.optim import SGD

from common import games, methods
from common.datasets.points import GaussianMixture, ring
from common.experiments.bilinear.authors import AuthorsGDAAM
from common.experiments.density.gans import ring_gan
from common.experiments.density.runs import learn
from common.experiments.point_gan import Network, PointGAN, Trainer
from common.games import Player
from common.repro.store import checkpoints

GAN = PointGAN(ring(), Network([3, 8, 2]), Network([2, 8, 8, 1], "tanh"), "non-saturating", 16)
ADAM = methods.Adam(betas=(0.5, 0.9))
MIXED = methods.GDAAM(0.01, table_size=4, alternating=True, ridge=0.1, adaptive=ADAM)
SHORT = {"steps": 7, "checks": 3, "samples": 9}


def by_autograd(trainer):
    """The trainer's game on its present batch, from torch's own layers and loss."""
    gan, batch = trainer.gan, trainer.game

    def run(network, weights, points):
        module = network.build()
        named, pieces = dict(module.named_parameters()), {}
        for (name, like), piece in zip(
            named.items(), weights.split([p.numel() for p in named.values()]), strict=True
        ):
            pieces[name] = piece.view(like.t().shape).t()
        return torch.func.functional_call(module, pieces, points)

    def mistakes(d, points, label):
        logits = run(gan.discriminator, d, points)
        return binary_cross_entropy_with_logits(logits, torch.full_like(logits, label))

    def discriminators(d, g):
        fake, *leaked = run(gan.generator, g, batch.latents[0]).split(gan.batch_size)
        return (
            mistakes(d, batch.real[0], 1)
            + mistakes(d, fake, 0)
            + sum(mistakes(d, v, 1) for v in leaked)
        )

    def generators(d, g):
        if gan.loss == "zero-sum":
            return -discriminators(d, g)
        return mistakes(d, run(gan.generator, g, batch.own_latents[0]), 1)

    losses = lambda g, d: generators(d, g), lambda g, d: discriminators(d, g)
    return games.GeneralSum(*losses)._bind(*batch.split(trainer.z))[0]


@pytest.mark.parametrize("loss", ["zero-sum", "non-saturating", "leaking"])
def test_the_derivatives_of_every_loss_are_autograds(loss):
    gan = replace(GAN, loss=loss, double_precision=True)
    trainer = Trainer(gan, methods.GDA(0.3), [5])
    trainer.step()
    ours, theirs, z = trainer.game, by_autograd(trainer), trainer.z
    for player in Player:
        torch.testing.assert_close(ours.field(z, player), theirs.field(z, player))
    same_second_derivatives(trainer)


def same_second_derivatives(trainer):
    ours, theirs = (game.linearize(trainer.z) for game in (trainer.game, by_autograd(trainer)))
    torch.testing.assert_close(ours.field, theirs.field)
    for loss, rows, columns in product([Player.X, Player.Y], Player, Player):
        block = loss, rows, columns, trainer.game.part(trainer.z.flip(0), columns)
        torch.testing.assert_close(ours.hessian(*block), theirs.hessian(*block))


@pytest.mark.parametrize("make", [methods.GDA, partial(methods.GDAAM, ridge=1), AuthorsGDAAM])
def test_the_discriminator_moves_first(make):
    def first_moves(lr):
        trainer = Trainer(replace(GAN, double_precision=True), make(lr, alternating=True), [0])
        trainer.step()
        return trainer.game.split(trainer.z - trainer.previous)

    generator, discriminator = first_moves((0.1, 0.1))
    torch.testing.assert_close(first_moves((0.5, 0.1))[1], discriminator)
    assert not first_moves((0.1, 0.5))[0].allclose(generator)


@pytest.mark.parametrize("optimistic", [False, True])
@pytest.mark.parametrize("alternating", [False, True])
def test_each_order_on_the_ring_is_a_plain_torch_loop(alternating, optimistic):
    gan = replace(ring_gan(width=8, latent_size=3), double_precision=True)
    method = (methods.Optimistic if optimistic else methods.GDA)(0.3, alternating=alternating)
    trainer, before = Trainer(gan, method, [5]), {}
    D, G = (network.build().double() for network in (gan.discriminator, gan.generator))
    weights = [*G.parameters(), *D.parameters()]
    for weight, start in zip(weights, trainer.z.split([w.numel() for w in weights]), strict=True):
        weight.data = start.view(weight.t().shape).t().clone()
    judge, maker = SGD(D.parameters(), 0.3), SGD(G.parameters(), 0.3, maximize=True)

    def take_back_half(optimizer, *_):
        for weight in optimizer.param_groups[0]["params"]:
            now = weight.grad
            weight.grad, before[weight] = now - before.get(weight, now) / 2, now

    if optimistic:
        judge.register_step_pre_hook(take_back_half), maker.register_step_pre_hook(take_back_half)
    for _ in range(25):
        trainer.step()
        batch = trainer.game
        judge.zero_grad(), maker.zero_grad()
        (softplus(-D(batch.real)) + softplus(D(G(batch.latents)))).mean().backward()
        judge.step()
        if alternating:
            maker.zero_grad()
            softplus(D(G(batch.own_latents))).mean().backward()
        maker.step()
    torch.testing.assert_close(trainer.z, torch.cat([w.detach().t().flatten() for w in weights]))


@pytest.mark.parametrize("hidden", [[], [2], [8, 6]])
@pytest.mark.parametrize("biases", [*product([False, True], repeat=2)])
def test_the_hessian_products_are_autograds(hidden, biases):
    G, D = Network([3, 8, 5, 2], bias=biases[0]), Network([2, *hidden, 1], bias=biases[1])
    trainer = Trainer(PointGAN(ring(), G, D, "zero-sum", 16, True), methods.GDA(0.3), [5])
    trainer.step()
    same_second_derivatives(trainer)


@pytest.mark.parametrize(
    "method", [methods.GDA(0.01, adaptive=ADAM), methods.Optimistic(0.1, alternating=True)]
)
def test_seeds_side_by_side_train_as_they_would_alone(method):
    together, alone = (learn(GAN, method, seeds, **SHORT)["distance"] for seeds in ([3, 4], [4]))
    np.testing.assert_allclose(together[1], alone[0], rtol=1e-4)
    assert not np.allclose(*together)


@pytest.mark.parametrize("method", [methods.Optimistic(0.01), MIXED, replace(MIXED, ridge=0)])
def test_a_killed_run_resumes_bit_for_bit(method, tmp_path, monkeypatch):
    unbroken, step, taken = learn(GAN, method, [0], **SHORT), Trainer.step, []

    def killed_once(self):
        taken.append(self.steps)
        if taken == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        step(self)

    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
    monkeypatch.setattr(Trainer, "step", killed_once)
    with pytest.raises(KeyboardInterrupt), checkpoints.stored_in(tmp_path):
        learn(GAN, method, [0], **SHORT)
    with checkpoints.stored_in(tmp_path):
        resumed = learn(GAN, method, [0], **SHORT)
    weights = (run.pop("models")[0]["weights"] for run in (resumed, unbroken))
    torch.testing.assert_close(*weights, rtol=0, atol=0)
    np.testing.assert_equal(resumed, unbroken)
    assert taken == [0, 1, 2, 3, 2, 3, 4, 5, 6]


def test_a_steps_passes_are_freed_without_the_garbage_collector():
    G, D = Network([3, 8, 2], bias=False), Network([2, 8, 1], bias=False)
    trainer = Trainer(PointGAN(ring(), G, D, "zero-sum", 16), methods.SGA(0.1), [0])
    gc.disable()
    try:
        trainer.step()
        points = weakref.ref(trainer.game.fake)
        trainer.step()
        assert points() is None
    finally:
        gc.enable()


def test_every_step_has_a_fresh_batch():
    trainer = Trainer(GAN, methods.GDA(0.1), [0])
    assert (
        len(torch.cat([trainer.step() or trainer.game.real for _ in range(50)]).unique(dim=0)) == 50
    )


def test_a_gan_learns_where_a_gaussian_lies():
    gan = replace(GAN, data=GaussianMixture([(2, -1)], 0.5), batch_size=64)
    method = methods.GDA(0.01, alternating=True, adaptive=ADAM)
    points = learn(gan, method, [0], steps=300, checks=30, samples=100)["points"].astype(float)
    centre = points[5:].mean((0, 1))  # over time too, since the players circle
    assert np.hypot(*(centre - [2, -1])) < 0.5 < np.hypot(*(centre - points[0].mean(0)))


def test_one_diverged_seed_spoils_no_other():
    trainer = Trainer(GAN, methods.GDA(0.1), [0, 1])
    trainer.z[-1] = torch.nan
    trainer.step()
    assert trainer.by_seed(trainer.z).isfinite().all(dim=1).tolist() == [True, False]


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Network([2, 1], "gelu"), "activation"),
        (lambda: replace(GAN, loss="hinge"), "loss"),
        (lambda: replace(GAN, batch_size=0), "batch_size"),
        (lambda: replace(GAN, generator=Network([3, 8, 3])), "widths"),
        (lambda: learn(GAN, MIXED, [0], **SHORT | {"samples": 0}), "samples"),
        (lambda: learn(GAN, MIXED, [], **SHORT), "seeds"),
        (lambda: learn(GAN, MIXED, [0, 1], **SHORT), "GDAAM would couple the seeds"),
    ],
)
def test_bad_settings_are_named(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
