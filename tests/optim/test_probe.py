"""What `diagnose` relies on."""

import pytest
import torch

from common import games
from common.games import Player
from common.methods import GDA, RMSProp
from common.optim import GameOptimizer
from common.optim.probe import probing


def test_the_field_anywhere_for_either_turn_and_unclipped():
    x, y = (torch.ones((), requires_grad=True) for _ in range(2))
    box = games.box(-9, 9)
    optimizer = GameOptimizer(x, y, GDA(0.1), max_grad_norm=1e-3, project_y=box)

    def closure():
        return (x * y, None) if optimizer.movers == "x" else (None, x * y**2)

    with torch.no_grad(), probing(optimizer, closure) as probe:
        assert probe.z.tolist() == [1, 1]
        assert probe.projections == (None, box)
        assert probe.oracle.field(torch.tensor([2.0, 3.0]), Player.X).tolist() == [3]
        x.zero_()  # as the caller does when it undoes a call
        assert probe.oracle.field(torch.tensor([2.0, 3.0]), Player.Y).tolist() == [12]
    assert (optimizer.evaluations, optimizer.movers) == (0, "both")


def test_the_scaling_is_that_of_the_next_step():
    a, b, frozen, y = (torch.ones((), dtype=torch.float64, requires_grad=True) for _ in range(4))
    groups = [{"params": [a]}, {"params": [b, frozen.requires_grad_(False)], "lr": 0.05}]
    optimizer = GameOptimizer(groups, y, GDA(0.1, adaptive=RMSProp()))

    def closure():
        return (a + 3 * b + frozen) * y

    optimizer.step(closure)
    with torch.no_grad(), probing(optimizer, closure) as probe:
        field = probe.oracle.field(probe.z.clone())
        expected = probe.z - 0.1 * probe.scaling(field) * field
    optimizer.step(closure)
    assert [each.item() for each in (a, b, frozen, y)] == pytest.approx(expected.tolist())
