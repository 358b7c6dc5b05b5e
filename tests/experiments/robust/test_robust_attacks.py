import foolbox
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_digits
from torch import nn
from torch.nn import functional as F

from common.experiments.robust.attacks import (
    Adversary,
    BlindAttackWarning,
    fgsm,
    misclassified,
    pgd40,
    strong,
)
from common.models.convnet import ConvNet


def generator(seed=0):
    return torch.Generator().manual_seed(seed)


@pytest.fixture(scope="module")
def trained():
    """A small network that reads digits, and 40 that it has not seen."""
    digits = load_digits()
    images = F.interpolate(torch.tensor(digits.images[:, None] / 16).float(), 28)
    labels = torch.tensor(digits.target)
    torch.manual_seed(0)
    model = ConvNet((4, 8, 32))
    adam = torch.optim.Adam(model.parameters(), 1e-2)
    for batch in torch.randint(40, len(images), (100, 32)):
        adam.zero_grad()
        F.cross_entropy(model(images[batch]), labels[batch]).backward()
        adam.step()
    return model.eval(), images[:40], labels[:40]


def textbook_network(model):
    layers = [model.conv1, nn.ReLU(), nn.MaxPool2d(2), model.conv2, nn.ReLU(), nn.MaxPool2d(2)]
    return nn.Sequential(*layers, nn.Flatten(), model.dense1, nn.ReLU(), model.dense2).eval()


def share_of_differing_pixels(a, b):
    # Rounding can flip the sign of a gradient entry near zero, so a few pixels may differ.
    return ((a - b).abs() > 1e-4).float().mean()


def test_the_default_network_has_the_published_size():
    assert sum(p.numel() for p in ConvNet().parameters()) == 520 + 25_050 + 400_500 + 5_010


def test_both_forms_of_the_network_equal_the_textbook_one():
    torch.manual_seed(0)
    model = ConvNet((3, 5, 7)).double()
    images = torch.rand(4, 1, 28, 28, dtype=torch.float64, requires_grad=True)
    expected = textbook_network(model)(images)
    gradient = torch.autograd.grad(expected.square().sum(), images)[0]
    assert gradient.any()
    for network in (model, model.frozen(torch.float64)):
        logits = network(images)
        torch.testing.assert_close(logits, expected)
        (found,) = torch.autograd.grad(logits.square().sum(), images)
        torch.testing.assert_close(found, gradient, rtol=1e-9, atol=1e-15)


def test_fgsm_equals_foolbox(trained):
    model, images, labels = trained
    unclipped = foolbox.PyTorchModel(textbook_network(model), bounds=(-1, 2), device="cpu")
    theirs = foolbox.attacks.FGSM()(unclipped, images, labels, epsilons=0.3)[1]
    ours = fgsm(model.frozen(), images, labels, 0.3)
    assert share_of_differing_pixels(ours, theirs) < 1e-3
    assert ours.min() < 0


def test_pgd40_equals_foolbox_at_every_radius(trained):
    model, images, labels = trained
    peer = foolbox.PyTorchModel(textbook_network(model), bounds=(0, 1), device="cpu")
    attack = foolbox.attacks.LinfPGD(abs_stepsize=0.01, steps=40, random_start=False)
    for radius, ours in pgd40(model.frozen(), images, labels, [0.3, 0.055, 0.5]).items():
        theirs = attack(peer, images, labels, epsilons=radius)[1]
        assert share_of_differing_pixels(ours, theirs) < 0.02


def test_the_strong_attack_is_no_weaker_than_foolbox_with_restarts(trained):
    model, images, labels = trained
    peer = foolbox.PyTorchModel(textbook_network(model), bounds=(0, 1), device="cpu")
    torch.manual_seed(0)
    attack = foolbox.attacks.LinfPGD(rel_stepsize=2.5 / 20, steps=20).repeat(2)
    theirs = attack(peer, images, labels, epsilons=0.08)[2]
    ours = strong(model.frozen(), images, labels, 0.08, steps=20, restarts=2, generator=generator())
    assert misclassified(model, images, labels).sum() < theirs.sum() < len(images)
    assert misclassified(model, ours, labels).sum() >= theirs.sum()


def test_the_strong_attack_finds_the_exact_robust_set_of_a_linear_classifier():
    w = torch.randn(784, generator=generator())
    images = torch.rand(300, 1, 28, 28, generator=generator(1))  # more than one chunk
    labels, radius = torch.zeros(300, dtype=torch.long), 0.01

    def network(x):
        return F.pad((x.flatten(1) - 0.5) @ w[:, None], (0, 1))

    corner = (images - radius * w.sign().view(28, 28)).clamp(0, 1)
    expected = misclassified(network, corner, labels)
    assert misclassified(network, images, labels).sum() < expected.sum() < 300
    found = strong(network, images, labels, radius, steps=5, restarts=1, generator=generator())
    assert torch.equal(misclassified(network, found, labels), expected)


def test_the_worst_restart_is_taken_for_each_example():
    def network(x):  # flat, so only a random start can fool it, which it does half the time
        return F.pad((x[:, 0, 0, :1] - 0.5).sign() + 0.5, (0, 1))

    images, labels = torch.full((2000, 1, 1, 1), 0.5), torch.zeros(2000, dtype=torch.long)
    for restarts in (1, 2, 3):
        found = strong(
            network, images, labels, 0.1, steps=1, restarts=restarts, generator=generator()
        )
        accuracy = 1 - misclassified(network, found, labels).float().mean()
        assert accuracy == pytest.approx(0.5**restarts, abs=0.04)


def test_the_strong_attack_has_nothing_to_do_when_every_image_is_wrong(trained):
    model, images, _ = trained
    labels = model(images).argmin(1)
    found = strong(model.frozen(), images, labels, 0.3, steps=2, restarts=2, generator=generator())
    assert torch.equal(found, images)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    radius=st.just(0.0) | st.floats(0, 1.5),
    dtype=st.sampled_from([torch.float32, torch.bfloat16]),
)
def test_no_attack_leaves_the_ball(trained, radius, dtype):
    model, images, labels = trained
    network, images, labels = model.frozen(dtype), images[:3], labels[:3]
    adversary = Adversary(network, radius, 3, 0.7, generator())
    clipped = [
        pgd40(network, images, labels, [radius])[radius],
        strong(network, images, labels, radius, steps=3, restarts=2, generator=generator()),
        adversary.untargeted(images, labels),
        adversary.away_from(images, model(images)),
        *adversary.every_target(images, labels).unbind(1),
    ]
    for attacked in (*clipped, fgsm(network, images, labels, radius)):
        assert (attacked - images).abs().max() <= radius + (2e-7 if radius else 0)
    assert all(x.min() >= 0 and x.max() <= 1 for x in clipped)


@pytest.mark.parametrize("radius", [-0.1, np.nan])
def test_an_impossible_radius_is_refused(trained, radius):
    with pytest.raises(ValueError, match="radius must be zero or more"):
        fgsm(*trained, radius)
    with pytest.raises(ValueError, match="radius must be zero or more"):
        pgd40(*trained, [radius])


def test_the_ten_target_attack_equals_the_plain_batched_form(trained):
    model, images, labels = trained
    images, labels = images[:24], labels[:24]
    clean, truth = images.repeat_interleave(10, 0), labels.repeat_interleave(10)
    rows, targets = torch.arange(240), torch.arange(10).repeat(24)
    plain = clean
    for _ in range(4):
        logits = textbook_network(model)(plain.requires_grad_())
        (gradient,) = torch.autograd.grad(
            (logits[rows, targets] - logits[rows, truth]).sum(), plain
        )
        plain = (plain + 0.1 * gradient.sign()).clamp(clean - 0.3, clean + 0.3).clamp(0, 1).detach()

    def attack(dtype):
        adversary = Adversary(model.frozen(dtype), 0.3, 4, 0.1, generator())
        return adversary.every_target(images, labels).flatten(0, 1)

    def strength(attacked):
        return F.cross_entropy(model(attacked), truth).item()

    assert share_of_differing_pixels(attack(torch.float32), plain) < 0.01
    assert strength(attack(torch.bfloat16)) == pytest.approx(strength(plain), rel=0.03)


def test_the_compiled_stages_give_the_networks_logits_and_gradient():
    torch.manual_seed(0)
    model, images = ConvNet((9, 13, 20)), torch.rand(5, 1, 28, 28, requires_grad=True)
    ours, theirs = (
        (logits := network(images), torch.autograd.grad(logits.square().sum(), images))
        for network in (model.frozen(), textbook_network(model))
    )
    torch.testing.assert_close(ours, theirs)


def every_attack(network, images, labels):
    adversary = Adversary(network, 0.1, 2, 0.05, generator())
    return [
        lambda: fgsm(network, images, labels, 0.1),
        lambda: pgd40(network, images, labels, [0.1]),
        lambda: strong(network, images, labels, 0.1, steps=2, restarts=1, generator=generator()),
        lambda: adversary.untargeted(images, labels),
        lambda: adversary.away_from(images, torch.zeros(len(images), 10)),
        lambda: adversary.every_target(images, labels),
    ]


@pytest.mark.filterwarnings("error")
def test_one_nan_in_one_gradient_is_reported_by_every_attack():
    images, labels = torch.rand(3, 1, 1, 10, generator=generator()), torch.zeros(3).long()
    images[:, 0, 0, 0] = 1

    def spoilt(x):  # the same logits, and a NaN in the gradient by a single pixel
        return x.flatten(1) + (x[-1, 0, 0, 3] * 0).sqrt()

    for attack in every_attack(nn.Flatten(), images, labels):
        attack()
    for attack in every_attack(spoilt, images, labels):
        with pytest.warns(BlindAttackWarning, match="overstates robustness"):
            attack()


def test_logits_with_a_nan_are_a_wrong_answer():
    logits = torch.tensor([[torch.nan, 0], [1, 0], [1, -torch.inf]])
    assert misclassified(nn.Identity(), logits, torch.zeros(3)).tolist() == [True, False, False]


@pytest.mark.parametrize(("low", "high"), [(0, 255), (-1, 1), (-0.42, 2.82), (0, np.nan)])
def test_images_in_another_range_are_named(low, high):
    images = torch.linspace(low, high, 20).view(2, 1, 1, 10)
    unclipped, *clipped = every_attack(nn.Flatten(), images, torch.zeros(2).long())
    with pytest.warns(Warning) as said:
        unclipped()
    assert "take images in [0, 1]" in str(said[0].message)
    for attack in clipped:
        with pytest.raises(ValueError, match=rf"in \[0, 1\], but these run from .* to {high}"):
            attack()
