"""Steps of one player, with every first-order method."""

from dataclasses import dataclass
from functools import partial

import pytest
import torch
from torch.testing import assert_close

from common import methods
from common.optim import AndersonMixer, GameOptimizer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ADAM = methods.Adam((0.5, 0.9))
GDA = methods.GDA(0.05, alternating=True, adaptive=ADAM)
ROUNDS = [["y", "y", "y", "x"], ["y", "y", "both"]]


@dataclass(frozen=True)
class HeavyBall(methods.Method):
    lr: float

    def step(self, game, z, state):
        state["velocity"] = 0.8 * state.get("velocity", 0) + game.field(z)
        return game.descend(z, self.lr, state["velocity"])


@dataclass(frozen=True)
class Scaled(methods.Method):
    lr: float
    adaptive: object = ADAM

    def step(self, game, z, state):
        return game.descend(z, self.lr, self.adapted(game, game.field(z), state))


@dataclass(frozen=True)
class Decaying(methods.Method):
    lr: float

    def step(self, game, z, state):
        state["count"] = state.get("count", 0) + 1
        return game.descend(z, self.lr / state["count"], game.field(z))


def train(gan, method, turns, **options):
    optimizer = GameOptimizer(gan.G, gan.D, method, **options)
    for movers in turns:
        optimizer.step(gan, movers=movers)
        optimizer.load_state_dict(optimizer.state_dict())
    return optimizer


def torch_round(gan, optimizers, turns):
    for movers in turns:
        gan.zero_grad()
        gan().backward()
        for player in "xy" if movers == "both" else movers:
            optimizers[player].step()


def torchs(gan, make):
    return {"x": make(gan.G.parameters()), "y": make(gan.D.parameters(), maximize=True)}


@pytest.mark.parametrize("turns", ROUNDS, ids=str)
@pytest.mark.parametrize(
    ("method", "make"),
    [
        (HeavyBall(0.05), partial(torch.optim.SGD, lr=0.05, momentum=0.8)),
        (Scaled(0.05), partial(torch.optim.Adam, lr=0.05, betas=ADAM.betas)),
        (Scaled(0.05, (ADAM, ADAM)), partial(torch.optim.Adam, lr=0.05, betas=ADAM.betas)),
    ],
)
def test_a_users_method_is_two_of_torchs_optimizers(gan, twin, method, make, turns):
    optimizer = train(gan, method, turns * 3)
    torch_round(twin, torchs(twin, make), turns * 3)
    assert_close(gan.flat, twin.flat)
    assert optimizer.evaluations == 12


def test_each_player_has_its_own_counter():
    x, y = (torch.zeros((), requires_grad=True) for _ in range(2))
    optimizer = GameOptimizer(x, y, Decaying(6.0))
    for movers in "yyxyx":
        optimizer.step(lambda: x + y, movers=movers)
    assert (x.item(), y.item()) == (-6 - 3, 6 + 3 + 2)


@pytest.mark.parametrize("turns", ROUNDS, ids=str)
def test_lookahead_pulls_both_players_after_whole_rounds(gan, twin, turns):
    train(gan, methods.Lookahead(HeavyBall(0.05), period=2), turns * 5)
    sgd, anchor = torchs(twin, partial(torch.optim.SGD, lr=0.05, momentum=0.8)), twin.flat
    for done in range(1, 6):
        torch_round(twin, sgd, turns)
        if done % 2 == 0:
            anchor = (anchor + twin.flat) / 2
            torch.nn.utils.vector_to_parameters(anchor.clone(), twin.parameters())
    assert_close(gan.flat, twin.flat)


@pytest.mark.parametrize("turns", ROUNDS, ids=str)
@pytest.mark.parametrize("ridge", [0, 0.1])
def test_gdaam_mixes_whole_rounds(gan, twin, turns, ridge):
    train(gan, methods.GDAAM(0.01, 3, ridge=ridge, adaptive=ADAM), turns * 6)
    adams = torchs(twin, partial(torch.optim.Adam, lr=0.01, betas=ADAM.betas))
    mixer = AndersonMixer(twin, 3, ridge=ridge)
    for _ in range(6):
        torch_round(twin, adams, turns)
        mixer.step()
    assert_close(gan.flat, twin.flat)


@pytest.mark.parametrize(
    "method",
    [
        methods.AlexGDA(0.1, delta=1.5),
        methods.GDAAM(0.1, 3, alternating=True, ridge=0.1),
        methods.Lookahead(GDA, period=2),
        methods.Lookahead(methods.AlexGDA(0.1), period=2),
    ],
    ids=lambda method: type(method).__name__,
)
def test_x_and_then_y_is_one_alternating_step(gan, twin, method):
    train(gan, method, "xy" * 5, weight_decay=0.1)
    train(twin, method, ["both"] * 5, weight_decay=0.1)
    assert_close(gan.flat, twin.flat)


@pytest.mark.parametrize(
    "method",
    [
        methods.AlexGDA(0.1),
        methods.AnchoredExtragradient(0.1),
        methods.Extragradient(0.1),
        methods.GDAAM(0.1, 3),
        methods.Averaged(methods.Lookahead(HeavyBall(0.1), period=1)),
    ],
    ids=lambda method: type(method).__name__,
)
def test_a_critic_step_moves_the_critic_alone_or_fails_whole(gan, method):
    optimizer, size = train(gan, method, "yxyx"), sum(p.numel() for p in gan.G.parameters())
    before, state = gan.flat, optimizer.state_dict()["values"]
    with pytest.raises(FloatingPointError):
        optimizer.step(lambda: gan() * torch.nan, movers="y")
    assert torch.equal(gan.flat, before)
    assert optimizer.state_dict()["values"].keys() == state.keys()
    optimizer.step(gan, movers="y")
    assert torch.equal(gan.flat[:size], before[:size]) and not torch.equal(gan.flat, before)


def test_a_users_method_can_ask_what_gdaam_asks(gan):
    seen = []

    class Watcher(methods.Method):
        takes_turns = True

        def step(self, game, z, state):
            game.field(z)
            seen.append((game.movers, game.ends_round, game.disturbed()))
            return z

    optimizer = train(gan, Watcher(), "yx")
    gan.D[0].bias.data += 1
    optimizer.step(gan, movers="y")
    assert seen == [("y", False, False), ("x", True, False), ("y", False, True)]


@pytest.mark.parametrize("method", [methods.GDA(0.1), GDA, HeavyBall(0.1)], ids=str)
def test_fakes_may_be_made_once_for_both_steps(gan, twin, method):
    optimizer = train(gan, method, "x", weight_decay=0.1)  # so rounds end on the critic's step
    for _ in range(2):
        fake = gan.G(gan.noise)
        for movers in "yx":
            optimizer.step(partial(gan, fake=fake), movers)
    train(twin, method, "xyxyx", weight_decay=0.1)
    assert_close(gan.flat, twin.flat)


def test_adam_takes_negative_momentum():
    x, y = (torch.zeros((), dtype=torch.float64, requires_grad=True) for _ in range(2))
    optimizer = GameOptimizer(x, y, methods.GDA(1.0, adaptive=methods.Adam((-0.5, 0.0))))
    for slope in (1, 2):
        optimizer.step(lambda slope=slope: slope * (x + y))
    assert x.item() == pytest.approx(-1 - (-0.5 * 1.5 + 1.5 * 2) / (1 - 0.25) / 2)
    for betas in [(-1, 0.9), (0.5, -0.1)]:
        with pytest.raises(ValueError, match="betas"):
            methods.Adam(betas)
