import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

from common.experiments.gans.losses import gradient_penalty, hinge_loss, wasserstein_loss
from common.models import resnet
from common.models.resnet import ResNet, describe


def shapes(network, shape, kind):
    return [output for name, output, _ in describe(network, shape) if name.startswith(kind)]


@pytest.mark.parametrize(
    ("table", "size", "rising", "falling"),
    [
        (
            "cifar10",
            32,
            ["256 × 4 × 4", "256 × 8 × 8", "256 × 16 × 16", "256 × 32 × 32"],
            ["128 × 16 × 16", "128 × 8 × 8", "128 × 8 × 8", "128 × 8 × 8"],
        ),
        (
            "celeba",
            64,
            ["512 × 8 × 8", "256 × 16 × 16", "128 × 32 × 32", "64 × 64 × 64"],
            ["128 × 32 × 32", "128 × 16 × 16", "256 × 8 × 8", "512 × 4 × 4"],
        ),
    ],
)
def test_full_size_networks_have_the_papers_widths(table, size, rising, falling):
    networks = ResNet(table, size)
    generator = networks.generator()
    assert shapes(generator, (128,), "Res") == rising
    assert shapes(networks.discriminator(), (3, size, size), "ResBlock") == falling
    counted = sum(count for *_, count in describe(generator, (128,)))
    assert counted == len(nn.utils.parameters_to_vector(generator.parameters()))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.sampled_from(["cifar10", "celeba"]),
    st.sampled_from([16, 32, 48]),
    st.sampled_from([1, 3]),
    st.tuples(st.floats(0.001, 0.05), st.floats(0.001, 0.05)),
)
def test_any_width_chains_and_each_image_is_judged_alone(table, size, channels, widths):
    torch.manual_seed(0)
    networks = ResNet(table, size, channels, widths)
    images = networks.generator()(torch.randn(3, networks.latent_size))
    assert images.shape == (3, channels, size, size)
    assert images.abs().max() <= 1
    discriminator = networks.discriminator()
    torch.testing.assert_close(
        discriminator(images)[:1], discriminator(images[:1]), atol=1e-4, rtol=1e-3
    )


def test_every_spectral_layer_has_norm_one():
    torch.manual_seed(0)
    discriminator = ResNet("celeba", 16, 3, (0.05, 0.05)).discriminator(spectral=True)
    layers = [m for m in discriminator.modules() if isinstance(m, nn.Conv2d | nn.Linear)]
    norms = [torch.linalg.matrix_norm(layer.weight.flatten(1), 2).item() for layer in layers]
    assert norms == pytest.approx([1] * 13, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("lsun", 32), "table"),
        (("cifar10", 28), "multiple of 8"),
        (("celeba", 24), "multiple of 16"),
        (("cifar10", 32, 3, (1, 0)), "widths"),
    ],
)
def test_impossible_networks_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ResNet(*arguments)


def test_the_penalty_takes_one_norm_for_each_whole_image():
    images = torch.rand(5, 3, 4, 4, generator=torch.Generator().manual_seed(0))
    penalty = gradient_penalty(images)
    expected = sum((float(image.square().sum()) ** 0.5 - 1) ** 2 for image in images) / 5
    assert penalty.item() == pytest.approx(expected)


@pytest.mark.parametrize(("weight", "penalty", "slope"), [(0.0, 1, 0), (1.5, 4, 2)])
def test_the_penalty_has_the_right_gradient_and_a_finite_one_at_zero(weight, penalty, slope):
    critic = nn.Sequential(nn.Flatten(), nn.Linear(4, 1))
    nn.init.constant_(critic[1].weight, weight)
    value = gradient_penalty(critic[1].weight.view(1, 1, 2, 2).expand(3, -1, -1, -1))
    (gradient,) = torch.autograd.grad(value, critic[1].weight)
    assert [value.item(), *gradient[0].tolist()] == pytest.approx([penalty, *[slope] * 4])


def test_the_losses_by_hand():
    on_real, on_fake = torch.tensor([2.0, 0.5]), torch.tensor([-3.0, 1.0])
    assert wasserstein_loss(on_real, on_fake) == -1 - 1.25
    assert hinge_loss(on_real, on_fake) == 0.25 + 1


@pytest.mark.parametrize(("table", "size"), [("cifar10", 16), ("celeba", 32)])
def test_the_slope_and_its_derivative_are_autograds(table, size):
    torch.manual_seed(0)
    critic = ResNet(table, size, 3, (1 / 32, 1 / 32)).discriminator().double()
    images = torch.randn(3, 3, size, size, dtype=torch.float64, requires_grad=True)
    (expected,) = torch.autograd.grad(critic(images).sum(), images, create_graph=True)
    weights = [weight for weight in critic.parameters() if weight.ndim > 1]
    ours, theirs = (
        (slope, torch.autograd.grad(gradient_penalty(slope), weights))
        for slope in (critic.slope(images), expected)
    )
    torch.testing.assert_close(ours, theirs)


def test_fused_convolutions_equal_pooling_and_upsampling():
    images = torch.randn(2, 3, 6, 6, generator=torch.Generator().manual_seed(0))
    down, up, F = resnet._HalvingConv(3, 4), resnet._DoublingConv(3, 4), nn.functional
    pooled = F.avg_pool2d(F.conv2d(images, down.weight, down.bias, padding=1), 2)
    doubled = F.conv2d(F.interpolate(images, scale_factor=2), up.weight, up.bias, padding=1)
    torch.testing.assert_close((down(images), up(images)), (pooled, doubled))
