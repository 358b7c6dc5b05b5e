"""Evaluations replayed as CUDA graphs give what ordinary ones give, or the run does without."""

import pytest
import torch
from test_experiments_on_devices import DIGITS, RECIPE
from test_image_gans import METHODS, tiny
from torch.testing import assert_close

from benchmarks.gan_steps import plain_loop
from common import methods
from common.experiments.gans.timing import Noise
from common.experiments.gans.trainer import GAN, Trainer
from common.experiments.robust import objectives, training
from common.models.agreement import differing
from common.models.replay import KnownGradient, Replayed, capture
from common.models.resnet import ResNet

pytestmark = pytest.mark.filterwarnings("error:Going on without")
on_cuda = pytest.mark.parametrize(
    "device", ["pretend-cuda", pytest.param("cuda", marks=pytest.mark.gpu)], indirect=True
)


@on_cuda
def test_a_capture_computes_nothing_and_a_replay_runs_no_python(device):
    count, factor = torch.zeros(2, device=device), [2.0]
    graph, result = capture(lambda: factor[0] * count.add_(1), device)
    assert count.tolist() == [3, 3]  # the warm-up's
    factor[0] = 5.0
    graph.replay()
    assert (count.tolist(), result.tolist()) == ([4, 4], [8, 8])


FORBIDDEN = {
    "read": lambda x: x * x.sum().item(),
    "mask": lambda x: x[x > 0],
    "upload": lambda x: x + torch.ones(2).to(x.device),
}


@pytest.mark.parametrize("function", FORBIDDEN.values(), ids=FORBIDDEN)
def test_a_failed_capture_warns_and_leaves_the_state_right(waits, function):
    calls, x = torch.zeros((), device="cuda"), torch.ones(2, device="cuda")
    replayed = Replayed(lambda _, x: {"calls": 1 * calls.add_(1), "y": function(x)}, [calls])
    with pytest.warns(UserWarning, match="without CUDA graphs.*capturing"):
        assert_close(replayed("", x)["y"], function(x))
    assert replayed("", x)["calls"] == 2 and not replayed.active


def test_a_replay_needs_fixed_addresses(waits):
    weight = torch.ones(2, device="cuda")
    graph, _ = capture(lambda: 2 * weight, "cuda")
    weight.data = weight + 1
    with pytest.raises(RuntimeError, match="freed"):
        graph.replay()


def test_a_replay_that_has_gone_stale_is_not_used(waits):
    factor, x = [1.0], torch.ones(2, device="cuda")
    replayed = Replayed(lambda _, x: {"y": factor[0] * x})
    replayed("", x)
    factor[0] = 2.0
    with pytest.warns(UserWarning, match="without CUDA graphs.*differs.*'y'"):
        assert replayed("", x)["y"].tolist() == [2, 2]
    assert replayed("", 2 * x)["y"].tolist() == [4, 4]


@on_cuda
def test_each_kind_and_shape_has_its_graph_and_results_last(device):
    replayed = Replayed(lambda power, x: {"y": x**power})
    cases = [
        (p, torch.full((n,), 1.0 + k, device=device))
        for k in range(4)
        for p, n in [(2, 1), (3, 1), (3, 2)]
    ]
    found = [replayed(*case)["y"] for case in cases]
    assert_close(found, [x**power for power, x in cases])


def test_a_known_gradient_is_scaled_and_has_no_derivative():
    weights = torch.zeros(2, 1, requires_grad=True), torch.zeros((), requires_grad=True)
    loss = -2 * KnownGradient.apply(torch.tensor(5.0), torch.tensor([1.0, 2, 3]), *weights)
    found = torch.autograd.grad(loss, weights, retain_graph=True)
    assert (loss.item(), found[0].tolist(), found[1].item()) == (-10, [[-2], [-4]], -6)
    with pytest.raises(RuntimeError, match="no derivative"):
        torch.autograd.grad(loss, weights, create_graph=True)


def trained(gan, method, device, graphs, steps):
    trainer = Trainer(gan, method, 0, device, graphs)
    start = {name: tensor.clone() for name, tensor in trainer.networks.state_dict().items()}
    for _ in range(steps):
        trainer.step()
    now = trainer.networks.state_dict()  # with the buffers of batch norm and spectral norm
    return trainer, {name: (now[name] - start[name]).float() for name in now}


@on_cuda
@pytest.mark.parametrize(
    ("objective", "name", "precision", "steps"),
    [
        ("WGAN-GP", "EG", "float32", 2),
        ("SNGAN", "EG", "float32", 2),
        ("WGAN-GP", "GDA-AM", "bfloat16", 3),
    ],
)
def test_a_gan_trains_as_it_does_without_graphs(device, objective, name, precision, steps):
    gan = tiny(objective, precision=precision)
    (ours, found), (plain, expected) = (
        trained(gan, METHODS[name], device, graphs, steps) for graphs in (True, False)
    )
    assert ours.replayed.active and plain.replayed is None
    exact = torch.cuda.get_device_name() == "Pretend GPU"  # a real one adds in no fixed order
    assert not differing(found, expected, 1e-5 if exact else 0.1)
    assert torch.equal(ours.random.get_state(), plain.random.get_state())


def test_a_second_order_method_takes_the_ordinary_way(waits):
    gan, method = tiny("WGAN-GP"), methods.LCGD(1e-2)
    found, expected = (trained(gan, method, "cuda", graphs, 1)[1] for graphs in (True, False))
    assert not differing(found, expected, 0) and waits.replays == 0


@pytest.mark.parametrize("objective", [objectives.Trades(0.3), objectives.FiniteMax(0.3)], ids=str)
def test_the_attacks_are_replayed_as_the_weights_and_the_radius_move(waits, monkeypatch, objective):
    found = training.train(DIGITS, objective, RECIPE, 0, device="cuda")
    assert waits.replays == RECIPE.updates * RECIPE.attack_steps
    monkeypatch.setattr(training, "replayed_slopes", lambda *_: None)
    assert_close(found, training.train(DIGITS, objective, RECIPE, 0, device="cuda"), rtol=0, atol=0)


def test_the_benchmarks_plain_loop_steps_alike_as_one_graph(waits):
    gan = GAN("WGAN-GP", ResNet("cifar10", 32, 3, (1 / 32, 1 / 32)), Noise(3), 2)
    loops = (plain_loop(Trainer(gan, METHODS["Adam"], 0, "cuda"), graph) for graph in (True, False))
    found, expected = ([torch.stack(step()) for _ in range(3)] for step in loops)
    assert_close(found, expected)
    assert waits.replays == 3
