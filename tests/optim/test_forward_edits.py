"""A forward pass that changes parameters, and parameters that share memory, end as under torch."""

from functools import partial

import pytest
import torch
from torch import nn
from torch.nn.functional import softplus
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

from common import games, methods, solve
from common.optim import GameOptimizer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ADAM = methods.Adam((0.5, 0.9))
PAIRS = {
    "sgd": (methods.GDA, torch.optim.SGD),
    "fused": (partial(methods.GDA, adaptive=ADAM), partial(torch.optim.AdamW, betas=ADAM.betas)),
    "flat": (
        partial(methods.GDA, adaptive=(ADAM, ADAM)),
        partial(torch.optim.AdamW, betas=ADAM.betas),
    ),
    "momentum": (partial(methods.Momentum, beta=0.8), partial(torch.optim.SGD, momentum=0.8)),
}


class Editing(nn.Module):
    def __init__(self, habit):
        super().__init__()
        torch.manual_seed(0)
        self.habit, self.calls = habit, 0
        self.G = nn.Sequential(nn.Linear(4, 3), nn.Tanh(), nn.Linear(3, 4)).double()
        self.D = nn.Embedding(6, 4, max_norm=1.0 if habit == "max_norm" else None).double()
        self.noise, self.real = torch.randn(2, 12, 4).double()
        if habit == "tied":
            self.G[2].weight = nn.Parameter(self.G[0].weight.t())

    def forward(self):
        self.calls += 1
        if self.habit == "clamp" and self.calls > 3:  # no version counter sees this
            self.D.weight.data.clamp_(-0.5, 0.5)
        if self.habit == "assign":
            self.G[0].weight.data = self.G[0].weight.data.renorm(2, 0, 0.4)
        if self.habit == "initialise" and self.calls == 1:
            with torch.no_grad():
                self.G[0].bias.copy_(-self.G[0](self.noise).mean(0))
        rows = self.D(torch.arange(12) % 6)
        real, fake = (rows * self.real).sum(1), (rows * self.G(self.noise)).sum(1)
        return -(softplus(-real) + softplus(fake)).mean()

    @property
    def flat(self):
        return torch.cat([p.detach().flatten() for p in self.parameters()])


def under_torch(model, make, alternating, after=lambda: None):
    x, y = make(model.G.parameters()), make(model.D.parameters(), maximize=True)
    path = []
    for _ in range(6):
        for turn in [[x], [y]] if alternating else [[x, y]]:
            model.zero_grad()
            model().backward()
            for optimizer in turn:
                optimizer.step()
        after()
        path.append(model.flat)
    return torch.stack(path)


def under_ours(model, method, **options):
    optimizer = GameOptimizer(model.G, model.D, method, **options)
    for _ in range(6):
        optimizer.step(model)
    return model.flat


@pytest.mark.parametrize("habit", ["max_norm", "clamp", "assign", "initialise", "tied"])
@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize("kind", PAIRS)
def test_the_weights_end_as_under_torch(habit, alternating, kind):
    ours, theirs = PAIRS[kind]
    path = under_torch(Editing(habit), partial(theirs, lr=0.1, weight_decay=0), alternating)
    assert_close(under_ours(Editing(habit), ours(0.1, alternating=alternating)), path[-1])


def test_decay_and_projection_come_after_the_edit():
    model, make = Editing("max_norm"), partial(PAIRS["flat"][1], lr=0.1, weight_decay=0.5)
    path = under_torch(model, make, False, lambda: model.D.weight.data.clamp_(-0.6, 0.6))
    options = {"weight_decay": 0.5, "project_y": games.box(-0.6, 0.6)}
    assert_close(under_ours(Editing("max_norm"), PAIRS["flat"][0](0.1), **options), path[-1])


@pytest.mark.parametrize("habit", ["max_norm", "assign"])
def test_the_wrappers_and_gdaam_see_edits_as_part_of_a_step(habit):
    path = under_torch(Editing(habit), partial(torch.optim.SGD, lr=0.1), True)
    gda, start = methods.GDA(0.1, alternating=True), Editing(habit).flat
    assert_close(under_ours(Editing(habit), methods.Averaged(gda)), path.mean(0))
    assert_close(under_ours(Editing(habit), methods.Lookahead(gda, 6)), (start + path[-1]) / 2)
    path = under_torch(Editing(habit), partial(torch.optim.SGD, lr=0.1), False)
    assert_close(under_ours(Editing(habit), methods.GDAAM(0.1, ridge=1e12)), path[-1])


@pytest.mark.parametrize("kind", ["fused", "flat"])
def test_a_failed_step_undoes_its_edits(kind):
    model = Editing("max_norm")
    before, optimizer = model.flat, GameOptimizer(model.G, model.D, PAIRS[kind][0](0.1))
    with pytest.raises(FloatingPointError):
        optimizer.step(lambda: model() * torch.nan)
    assert torch.equal(model.flat, before)


def test_what_cannot_be_followed_is_refused():
    tied, x = Editing("tied"), torch.ones(2).double().requires_grad_()
    with pytest.raises(ValueError, match="share memory, and Averaged"):
        GameOptimizer(tied.G, tied.D, methods.Averaged(methods.GDA(0.1)))
    block = torch.ones(2, 2)
    GameOptimizer(
        *(nn.Parameter(block[:, k]) for k in (0, 1)), methods.GDAAM(0.1)
    )  # they lie apart

    def grow():
        x.data = torch.ones(3).double()
        return x.sum() * tied()

    with pytest.raises(ValueError, match=r"shape has changed from \[2\] to \[3\]"):
        GameOptimizer(x, tied.D, methods.GDA(0.1)).step(grow)


def test_second_derivatives_through_a_checkpoint_of_attention():
    def f(call, x, y):
        attend = torch.nn.functional.scaled_dot_product_attention
        return (call(lambda v: attend(v, v, v), x) * y).sum()

    x, y = torch.randn(2, 1, 1, 3, 4, generator=torch.Generator().manual_seed(0)).double()
    plain, saving = (
        solve(games.ZeroSum(partial(f, call)), methods.CGD(0.1), x, y, 1).x
        for call in (lambda layer, v: layer(v), partial(checkpoint, use_reentrant=False))
    )
    assert_close(saving, plain)
