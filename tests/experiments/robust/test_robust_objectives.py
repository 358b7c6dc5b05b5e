import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from torch.nn import functional as F

from common.experiments.robust.attacks import Adversary
from common.experiments.robust.objectives import Batch, FiniteMax, Madry, Plain, SmoothedGDA, Trades
from common.games.projections import simplex
from common.models.convnet import ConvNet


@pytest.fixture
def model():
    torch.manual_seed(0)
    model = ConvNet((3, 4, 16)).double()
    for parameter in model.parameters():
        parameter.data *= 3  # so that the output depends strongly on the image
    return model


@pytest.fixture
def batch():
    images = torch.rand(3, 1, 28, 28, generator=torch.Generator().manual_seed(1)).double()
    return Batch(images, torch.tensor([7, 0, 9]), torch.tensor([4, 0, 2]))


def adversary(model, radius=0.2):
    return Adversary(model.frozen(torch.float64), radius, 4, radius / 2, torch.Generator())


def loss(objective, model, batch):
    state = objective.initial_state(model, 5)
    return objective.loss(model, batch, adversary(model, objective.radius), state)


def ten_losses(model, batch):
    candidates = adversary(model).every_target(batch.images, batch.labels).unbind(1)
    return torch.stack(
        [F.cross_entropy(model(x), batch.labels, reduction="none") for x in candidates], dim=1
    )


def assert_same_value_and_gradient(found, expected, model):
    torch.testing.assert_close(found, expected)
    weights = list(model.parameters())
    torch.testing.assert_close(*(torch.autograd.grad(x, weights) for x in (found, expected)))


def simplex_by_bisection(v):
    shift = brentq(lambda s: np.maximum(v - s, 0).sum() - 1, v.max() - 2, v.max(), xtol=1e-14)
    return np.maximum(v - shift, 0)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.floats(-20, 20), min_size=1, max_size=12))
def test_simplex_equals_the_root_of_its_optimality_condition(entries):
    v = np.array(entries)
    expected = [simplex_by_bisection(v), simplex_by_bisection(-v)]
    np.testing.assert_allclose(simplex(torch.tensor(v)), expected[0], atol=1e-10)
    if len(v) > 1:  # a batch of single entries is a column, which is refused
        batch = torch.tensor(np.stack([v, -v])[None])
        np.testing.assert_allclose(simplex(batch)[0], expected, atol=1e-10)


def test_simplex_survives_large_entries_and_refuses_an_empty_axis():
    assert simplex(torch.tensor([1e20, 1e20, 0.0])).tolist() == [0.5, 0.5, 0.0]
    for v in (torch.tensor(1.0), torch.zeros(3, 0)):
        with pytest.raises(ValueError, match="last axis"):
            simplex(v)


@pytest.mark.parametrize("kind", [Madry, Trades, FiniteMax, SmoothedGDA])
def test_an_objective_is_the_plain_one_at_radius_zero_and_exceeds_it_beyond(kind, model, batch):
    assert_same_value_and_gradient(
        loss(kind(0.0), model, batch), loss(Plain(), model, batch), model
    )
    assert loss(kind(0.2), model, batch) > loss(Plain(), model, batch) + 0.1


def test_trades_is_cross_entropy_plus_divergence_with_gradients_through_both_sides(model, batch):
    clean = model(batch.images)
    attacked = model(adversary(model).away_from(batch.images, clean))
    kl = F.kl_div(attacked.log_softmax(1), clean.softmax(1), reduction="batchmean")
    expected = F.cross_entropy(clean, batch.labels) + 6 * kl
    assert_same_value_and_gradient(loss(Trades(0.2, weight=6), model, batch), expected, model)


def test_finite_max_is_the_largest_of_ten_losses(model, batch):
    expected = ten_losses(model, batch).amax(1).mean()
    assert_same_value_and_gradient(loss(FiniteMax(0.2), model, batch), expected, model)


def test_smoothed_gda_follows_its_three_updates(model, batch):
    objective = SmoothedGDA(0.2, ascent=0.05, proximity=3.0, averaging=0.3)
    state = objective.initial_state(model, 5)
    weights = list(model.parameters())
    t, z = np.full((5, 10), 0.1), [w.detach().clone() for w in weights]
    for _ in range(3):
        losses = ten_losses(model, batch)
        for i, row in zip(batch.indices, losses.detach().numpy(), strict=True):
            t[i] = simplex_by_bisection(t[i] + 0.05 * row)
        expected = (torch.tensor(t)[batch.indices] * losses).sum(1).mean()
        expected += 1.5 * sum((w - a).square().sum() for w, a in zip(weights, z, strict=True))
        gradients = torch.autograd.grad(expected, weights, retain_graph=True)
        found = objective.loss(model, batch, adversary(model), state)
        assert_same_value_and_gradient(found, expected, model)
        np.testing.assert_allclose(state["t"], t, atol=1e-10)
        for w, anchor, gradient in zip(weights, z, gradients, strict=True):
            w.data -= 0.01 * gradient
            anchor += 0.3 * (w.data - anchor)
    assert (t == 0).any()
