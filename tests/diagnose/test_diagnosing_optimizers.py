import copy
import random

import numpy as np
import pytest
import torch
from torch import nn
from torch.func import functional_call
from torch.nn.functional import softplus

from common import diagnose, games, methods
from common.methods import GDA, Adam, Extragradient, RMSProp
from common.optim import GameOptimizer

FLOAT = torch.float64


class GAN:
    def __init__(self, method, **options):
        torch.manual_seed(0)
        self.G = nn.Sequential(nn.Linear(2, 6), nn.Tanh(), nn.Linear(6, 2)).double()
        self.D = nn.Sequential(nn.Linear(2, 6), nn.Tanh(), nn.Linear(6, 1)).double()
        self.latents, self.real = torch.randn(2, 32, 2, dtype=FLOAT)
        self.optimizer = GameOptimizer(self.G, self.D, method, **options)

    def losses(self, G=None, D=None):
        on_fake, on_real = (D or self.D)((G or self.G)(self.latents)), (D or self.D)(self.real + 1)
        return softplus(-on_fake).mean(), (softplus(on_fake) + softplus(-on_real)).mean()

    def field_and_jacobian(self):
        def field(z):
            pieces = iter(
                z.split([p.numel() for net in (self.G, self.D) for p in net.parameters()])
            )
            G, D = (
                {name: next(pieces).view_as(p) for name, p in net.named_parameters()}
                for net in (self.G, self.D)
            )
            losses = self.losses(
                lambda v: functional_call(self.G, G, v), lambda v: functional_call(self.D, D, v)
            )
            f, g = (torch.autograd.grad(loss, z, create_graph=True)[0] for loss in losses)
            return torch.cat((f[:32], g[32:]))

        z = nn.utils.parameters_to_vector([*self.G.parameters(), *self.D.parameters()]).detach()
        jacobian = torch.autograd.functional.jacobian(field, z).numpy()
        return field(z.requires_grad_()).detach().numpy(), jacobian


def assert_leading(found, matrix):
    moduli = np.sort(abs(np.linalg.eigvals(matrix)))[::-1][: len(found.eigenvalues)]
    np.testing.assert_allclose(abs(found.eigenvalues), moduli, rtol=1e-3)


def test_the_eigenvalues_are_those_of_the_networks_dense_jacobian():
    gan = GAN(GDA(0.1))
    assert_leading(diagnose(gan.optimizer, gan.losses), gan.field_and_jacobian()[1])


@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize("both", [True, False])
def test_adaptive_scaling_and_step_sizes_scale_the_rows(alternating, both):
    rule = Adam((0.5, 0.9))
    gan = GAN(GDA((1e-9, 4e-9), alternating, adaptive=rule if both else (rule, None)))
    for _ in range(3):  # so short that the root of the second moment is the gradient's size
        gan.optimizer.step(gan.losses)
    field, jacobian = gan.field_and_jacobian()
    of_x = np.arange(len(field)) < 32
    rows = np.where(of_x, 0.25, 1) / np.where(of_x | both, abs(field) + 1e-8, 1)
    assert_leading(diagnose(gan.optimizer, gan.losses), rows[:, None] * jacobian)


def test_frozen_parameters_and_micro_batches():
    gan = GAN(GDA(0.1))
    jacobian = gan.field_and_jacobian()[1]
    gan.G[0].requires_grad_(False)
    closures = [lambda w=w: tuple(w * loss for loss in gan.losses()) for w in (0.5, 1.5)]
    assert_leading(diagnose(gan.optimizer, closures), jacobian[18:, 18:])


def quadratic(method, **options):
    """Two groups of x with their own lr, a hair from the solution."""
    rng = np.random.default_rng(0)
    A = torch.tensor(rng.standard_normal((30, 30)) / np.arange(1, 31))
    a, b, y = (
        torch.tensor(1e-12 * rng.standard_normal(n), requires_grad=True) for n in (9, 21, 30)
    )
    groups = [{"params": [a]}, {"params": [b], "lr": method.lr / 3}]

    def closure():
        x = torch.cat((a, b))
        return x @ A @ y + (x @ x - y @ y) / 2

    return GameOptimizer(groups, y, method, **options), closure, lambda: torch.cat((a, b, y)).norm()


# The gradients are far below eps, so this scaling stands still.
STILL = Adam((0.5, 0.9), eps=4.0)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda lr: GDA(lr, alternating=True, adaptive=STILL), {}),
        (lambda lr: Extragradient(lr, adaptive=(STILL, None)), {}),
        (GDA, {"weight_decay": (2.0, 0.5)}),
    ],
)
def test_training_holds_just_below_the_largest_step_and_fails_just_above(make, options):
    optimizer, closure, _ = quadratic(make(0.01), **options)
    optimizer.step(closure)
    limit, growths = diagnose(optimizer, closure).largest_step(make), []
    for share in (0.95, 1.05):
        optimizer, closure, distance = quadratic(make(share * limit), **options)
        distances = [(optimizer.step(closure), distance().item())[1] for _ in range(200)]
        growths.append(max(distances[-20:]) / max(distances[80:100]))
    assert growths[0] < 1 < growths[1]


def test_nothing_changes():
    torch.manual_seed(0)
    G = nn.Sequential(nn.Linear(2, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.Linear(8, 2))
    first, last = nn.Linear(2, 8), nn.Linear(8, 1)
    normed = nn.utils.spectral_norm(first), nn.utils.parametrizations.spectral_norm(last)
    D = nn.Sequential(normed[0], nn.Tanh(), normed[1])
    own, own_numpy, baseline = torch.Generator(), np.random.default_rng(0), torch.zeros(2)

    def closure():
        shift = random.random() + np.random.rand() + own_numpy.random()  # noqa: NPY002
        real = torch.randn(16, 2, generator=own) + torch.randn(2, generator=own) + shift
        baseline.lerp_(real.mean(0), 0.1)
        return D(real - baseline).mean() - D(G(torch.randn(16, 2))).mean()

    def everything():
        states = [G.state_dict(), D.state_dict(), optimizer.state_dict()["values"]]
        states += [torch.get_rng_state(), own.get_state(), baseline]
        plain = [random.getstate(), own_numpy.bit_generator.state, optimizer.evaluations]
        plain.append(str(np.random.get_state()))  # noqa: NPY002
        return copy.deepcopy((states, plain))

    def failing():
        return closure() * float("nan")

    optimizer = GameOptimizer(G, D, GDA(1e-3, alternating=True, adaptive=RMSProp()))
    optimizer.step(closure)
    before = everything()
    found = diagnose(optimizer, closure, k=1)
    with pytest.raises(FloatingPointError):
        diagnose(optimizer, failing)
    after = everything()
    torch.testing.assert_close(after[0], before[0], rtol=0, atol=0)
    assert after[1] == before[1]
    assert all(p.grad is None for p in (*G.parameters(), *D.parameters()))
    np.testing.assert_array_equal(diagnose(optimizer, closure, k=1).eigenvalues, found.eigenvalues)


class Meddling(nn.Module):
    """It is never called itself, and changes itself in every way."""

    def __init__(self):
        super().__init__()
        self.rows, self.gain = nn.Embedding(3, 2, max_norm=0.1), nn.Parameter(torch.full((2,), 2.0))
        self.seen, self.lengths = 0, []
        self.register_buffer("table", torch.zeros(0))

    def score(self, points):
        self.seen, self.table = self.seen + 1, torch.ones(len(points), 1)
        self.lengths.append(len(points))
        self.gain.data = self.gain.data.clamp(-1, 1)
        self.cache = points
        return (self.rows(torch.arange(3)) * points * self.gain * self.table).tanh().sum()


def test_a_module_that_changes_itself_is_put_back_and_a_waiting_graph_stays_valid():
    torch.manual_seed(0)
    x, critic = torch.ones(3, 2, requires_grad=True), Meddling()
    before, waiting = copy.deepcopy(critic.state_dict()), (x * x * critic.rows.weight).sum()
    diagnose(GameOptimizer(x, critic, GDA(0.1)), lambda: critic.score(x))
    torch.testing.assert_close(critic.state_dict(), before, rtol=0, atol=0)
    assert (critic.seen, critic.lengths, hasattr(critic, "cache")) == (0, [], False)
    waiting.backward()
    assert torch.equal(x.grad, 2 * before["rows.weight"])


def test_in_inference_mode_with_a_batch_that_was_made_there():
    gan = GAN(GDA(0.1))
    jacobian = gan.field_and_jacobian()[1]
    with torch.inference_mode():
        gan.latents = gan.latents.clone()
        assert_leading(diagnose(gan.optimizer, gan.losses), jacobian)
    assert not any(p.is_inference() for p in gan.G.parameters())


@pytest.mark.parametrize("idle", ["no loss", "frozen", "one loss"])
def test_a_closure_may_ask_whose_turn_it_is(idle):
    gan = GAN(GDA(0.1, alternating=True))
    jacobian = gan.field_and_jacobian()[1]

    def closure():
        of_x = gan.optimizer.movers == "x"
        if idle == "frozen":
            gan.G.requires_grad_(of_x), gan.D.requires_grad_(not of_x)
        f, g = gan.losses()
        if idle == "one loss":
            return f if of_x else -g
        return (f, None) if of_x else (None, g)

    gan.G.requires_grad_(idle != "frozen")  # as the last turn left it
    assert_leading(diagnose(gan.optimizer, closure, k=2), jacobian)
    assert gan.G[0].weight.requires_grad == (idle != "frozen")


def on_xy(method, coupling=1.0, **options):
    x, y = (torch.ones((), dtype=FLOAT, requires_grad=True) for _ in range(2))
    return GameOptimizer(x, y, method, **options), lambda: coupling * x * y + (x**2 - y**2) / 20


def words(optimizer, closure):
    return " ".join(str(diagnose(optimizer, closure)).split())


def test_the_words_judge_the_step_size_that_the_scheduler_has_set():
    optimizer, closure = on_xy(GDA(0.5))
    said = words(optimizer, closure)
    assert "your method holds only below lr = 0.198" in said
    assert "by at most 1.074, so they grow. Try lr = 0.099, or Extragradient" in said
    torch.optim.lr_scheduler.ConstantLR(optimizer, 0.2)
    assert "At lr = 0.1, a step of yours" in words(optimizer, closure)
    assert "so they die out" in words(optimizer, closure)


@pytest.mark.parametrize("method", [methods.GDAAM(0.1), methods.Auto()], ids=str)
def test_a_method_with_no_rate_still_gets_advice(method):
    assert "has no rate" in (said := words(*on_xy(method)))
    assert "Try Extragradient" in said


@pytest.mark.parametrize("adaptive", [Adam((0.5, 0.9)), (None, RMSProp())], ids=str)
def test_under_an_adaptive_scaling_it_describes_and_names_no_cure(adaptive):
    optimizer, closure = on_xy(GDA(0.5, adaptive=adaptive))
    optimizer.step(closure)
    said = words(optimizer, closure)
    assert "so they grow" in said
    assert "the spectrum does not tell what to change" in said
    assert "Try" not in said


def test_a_clipped_weight_is_held_still():
    optimizer, closure = on_xy(GDA(0.1), project_y=games.box(-1, 1))
    np.testing.assert_allclose(diagnose(optimizer, closure).eigenvalues, [0.1, 0])


def test_what_cannot_be_diagnosed_is_refused_by_name():
    optimizer, closure = on_xy(methods.ConOpt(0.1, adaptive=RMSProp()))
    with pytest.raises(ValueError, match="before the first step"):
        diagnose(optimizer, closure)
    optimizer.step(closure)
    found = diagnose(optimizer, closure)
    with pytest.raises(ValueError, match="second-order terms ignore the scaling"):
        found.growth(methods.ConOpt(0.1, adaptive=RMSProp()))
    with pytest.raises(ValueError, match="found with adaptive=RMSProp"):
        found.growth(GDA(0.1))
    with pytest.raises(TypeError, match="closure must be"):
        diagnose(optimizer, closure())
    optimizer.param_groups[0]["params"][0].requires_grad_(False)
    with pytest.raises(ValueError, match="all of x is frozen"):
        diagnose(optimizer, closure)
    optimizer.param_groups[0]["lr"] = 0
    with pytest.raises(ValueError, match="lr is 0"):
        diagnose(optimizer, closure)
    with pytest.raises(ValueError, match="project_x"):
        diagnose(*on_xy(GDA(0.1), project_x=games.ball()))
