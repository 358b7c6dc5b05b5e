"""A diagnosis of torch's own optimizers is held to what those optimizers then do."""

import copy
from functools import partial

import numpy as np
import pytest
import torch
from torch import optim

from common import diagnose


class Loop:
    """x has two groups, and the players take turns."""

    def __init__(self, make_x, make_y, size):
        self.a, self.b, self.y = self.weights = [
            torch.tensor(size * value, dtype=torch.float64, requires_grad=True)
            for value in (1.0, -0.5, 0.7)
        ]
        groups = [{"params": [self.a]}, {"params": [self.b], "lr": 0.05}]
        self.pair = make_x(groups, lr=0.1), make_y([self.y], lr=0.2)

    def f(self):
        return (self.a + 2 * self.b) * self.y + self.a**2 / 4 + self.b**2 - self.y**2 / 8

    def step(self):
        for optimizer, sign in zip(self.pair[::-1], (-1, 1), strict=True):
            optimizer.zero_grad()
            ascends = optimizer.param_groups[0]["maximize"]
            (self.f() if ascends else sign * self.f()).backward()
            optimizer.step()
        return torch.stack(self.weights).norm().item()


# The gradients stay far below eps, so the scaling stands still and the steps are linear.
STILL = {"eps": 0.5}
KINDS = {
    "SGD": optim.SGD,
    "momentum": partial(optim.SGD, momentum=0.6, dampening=0.3, weight_decay=0.2),
    "Nesterov": partial(optim.SGD, momentum=0.5, nesterov=True),
    "Adam": partial(optim.Adam, betas=(0.5, 0.9), weight_decay=0.1, **STILL),
    "AdamW": partial(optim.AdamW, betas=(0.7, 0.9), weight_decay=0.3, **STILL),
    "RMSprop": partial(optim.RMSprop, momentum=0.4, **STILL),
    "ascent": partial(optim.SGD, maximize=True, weight_decay=0.3),
}


@pytest.mark.parametrize(
    ("x", "y"), [(name, name) for name in list(KINDS)[:-1]] + [("Adam", "ascent")]
)
def test_the_growth_is_that_of_the_real_loop(x, y):
    loop = Loop(KINDS[x], KINDS[y], 1e-30)
    loop.step()
    found = diagnose(loop.pair, loop.f)
    norms = [loop.step() for _ in range(400)]
    measured = np.exp(np.polyfit(np.arange(300), np.log(norms[100:]), 1)[0])
    assert found.growth() == pytest.approx(measured, rel=5e-4)


@pytest.mark.parametrize(
    "make",
    [
        partial(optim.Adam, betas=(0.0, 0.9)),
        partial(optim.Adam, betas=(0.0, 0.5), amsgrad=True),
        partial(optim.RMSprop, alpha=0.9),
        partial(optim.RMSprop, alpha=0.9, centered=True),
    ],
)
def test_the_rows_are_scaled_as_the_next_step_is_and_the_state_stays(make):
    loop = Loop(make, make, 1.0)
    for _ in range(9):
        loop.step()
    before = copy.deepcopy([[each.state_dict()["state"] for each in loop.pair], loop.y.grad])
    found = diagnose(loop.pair, loop.f)
    after = [[each.state_dict()["state"] for each in loop.pair], loop.y.grad]
    torch.testing.assert_close(after, before, rtol=0, atol=0)

    jacobian = np.array([[0.5, 0, 1], [0, 2, 2], [-1, -2, 0.25]])
    start = np.array([each.item() for each in loop.weights])
    for weight, gradient in zip(loop.weights, jacobian @ start, strict=True):
        weight.grad = torch.tensor(gradient)
    for optimizer in loop.pair:
        optimizer.step()
    rates = (start - [each.item() for each in loop.weights]) / (jacobian @ start)
    expected = np.linalg.eigvals(rates[:, None] / 0.2 * jacobian)
    np.testing.assert_allclose(np.sort(found.eigenvalues), np.sort(expected), rtol=1e-6)


class Mine(optim.Adam):
    pass


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (optim.Adagrad, r"y's optimizer is torch\.optim\.adagrad\.Adagrad"),
        (Mine, "Mine"),
        (optim.Adam, "y's Adam has no scaling before the first step"),
        (partial(optim.SGD, maximize=True), "maximize=True fits only"),
    ],
)
def test_what_it_cannot_follow_is_refused_by_name(make, message):
    loop = Loop(optim.SGD, make, 1.0)
    with pytest.raises((TypeError, ValueError), match=message):
        diagnose(loop.pair, lambda: (loop.f(), loop.f()))


def test_groups_must_share_their_momentum():
    loop = Loop(optim.SGD, optim.SGD, 1.0)
    loop.pair[0].param_groups[1]["momentum"] = 0.9
    with pytest.raises(ValueError, match="same momentum in all groups of x's"):
        diagnose(loop.pair, loop.f)
