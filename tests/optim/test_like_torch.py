"""The same loop under `GameOptimizer` and under torch's own optimizers."""

import warnings
from functools import partial

import pytest
import torch
from torch import nn
from torch.nn.functional import scaled_dot_product_attention
from torch.optim import lr_scheduler
from torch.testing import assert_close

from common import games, methods, solve
from common.optim import AndersonMixer, GameOptimizer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ADAM = methods.Adam((0.5, 0.9))
PAIRS = {
    "adam": (partial(methods.GDA, adaptive=ADAM), partial(torch.optim.AdamW, betas=(0.5, 0.9))),
    "rmsprop": (
        partial(methods.GDA, adaptive=methods.RMSProp()),
        partial(torch.optim.RMSprop, alpha=0.9),
    ),
    "momentum": (partial(methods.Momentum, beta=0.8), partial(torch.optim.SGD, momentum=0.8)),
}


def torch_step(gan, optimizers, before=lambda: None):
    gan.zero_grad()
    gan().backward()
    before()
    for optimizer in optimizers:
        optimizer.step()


def torchs(kind, gan, **options):
    make = partial(PAIRS[kind][1], lr=0.01, **{"weight_decay": 0} | options)
    return make(gan.G.parameters()), make(gan.D.parameters(), maximize=True)


@pytest.mark.parametrize("kind", PAIRS)
@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize("how", ["movers", "freezing"])
def test_several_critic_steps(gan, twin, kind, alternating, how):
    ours = GameOptimizer(gan.G, gan.D, PAIRS[kind][0](0.01, alternating=alternating))
    for_g, for_d = torchs(kind, twin)
    for step in range(9):
        both = step % 3 == 2
        gan.G.requires_grad_(both or how == "movers")
        ours.step(gan, movers="both" if both or how == "freezing" else "y")
        ours.load_state_dict(ours.state_dict())
        turns = [[for_g], [for_d]] if alternating else [[for_g, for_d]]
        for turn in turns if both else [[for_d]]:
            torch_step(twin, turn)
    assert_close(gan.flat, twin.flat)


@pytest.mark.parametrize("kind", PAIRS)
def test_a_layer_that_is_frozen_thawed_clamped_and_overwritten(gan, twin, kind):
    ours, theirs = GameOptimizer(gan.G, gan.D, PAIRS[kind][0](0.01)), torchs(kind, twin)
    for step in range(12):
        for model in (gan, twin):
            model.G[0].requires_grad_(step not in (0, 1, 5, 6))
            model.D[0].weight.data.clamp_(-0.4, 0.4)
            if step == 8:
                nn.init.constant_(model.D[2].weight, 0.1)
        ours.step(gan)
        torch_step(twin, theirs)
    assert_close(gan.flat, twin.flat)


def test_a_parameter_that_a_step_does_not_use_keeps_still():
    def train(make):
        x, extra, y = (torch.ones(2, dtype=torch.float64, requires_grad=True) for _ in range(3))
        step = make([x, extra], [y])
        for turn in range(6):
            step(lambda turn=turn: x @ y + (extra @ y if turn % 2 else 0))
        return x, extra, y

    def theirs(first, second):
        groups = [{"params": first}, {"params": second, "maximize": True}]
        adam = torch.optim.AdamW(groups, 0.1, (0.5, 0.9), weight_decay=0.1)
        return lambda closure: (adam.zero_grad(), closure().backward(), adam.step())

    method = methods.GDA(0.1, adaptive=ADAM)
    assert_close(train(lambda *p: GameOptimizer(*p, method, weight_decay=0.1).step), train(theirs))


@pytest.mark.parametrize("alternating", [False, True])
def test_groups_decay_clipping_projection_and_a_cyclic_schedule(gan, twin, alternating):
    def groups(G):
        return [
            {"params": G[0].parameters(), "lr": 0.03, "weight_decay": 0},
            {"params": G[2].parameters()},
        ]

    ours = GameOptimizer(
        groups(gan.G),
        gan.D,
        methods.GDA(0.01, alternating, adaptive=ADAM),
        project_y=games.box(-0.3, 0.3),
        weight_decay=(0.5, 0.2),
        max_grad_norm=(0.05, 0.3),
    )
    for_g = torch.optim.AdamW(groups(twin.G), 0.01, (0.5, 0.9), weight_decay=0.5)
    for_d = torchs("adam", twin, weight_decay=0.2)[1]
    peaks = {ours: [0.03, 0.01, 0.02], for_g: [0.03, 0.01], for_d: 0.02}
    schedulers = [lr_scheduler.OneCycleLR(each, peak, 10) for each, peak in peaks.items()]

    def clip():
        nn.utils.clip_grad_norm_(twin.G.parameters(), 0.05)
        nn.utils.clip_grad_norm_(twin.D.parameters(), 0.3)

    for _ in range(9):
        ours.step(gan)
        for turn in [[for_g], [for_d]] if alternating else [[for_g, for_d]]:
            torch_step(twin, turn, clip)
        for weight in twin.D.parameters():
            weight.data.clamp_(-0.3, 0.3)
        for scheduler in schedulers:
            scheduler.step()
    assert_close(gan.flat, twin.flat)


WITH_RATES = [
    methods.Extragradient(0.1),
    methods.Optimistic(0.1, alternating=True),
    methods.GDAAM(0.1, 3),
    methods.AlexGDA(0.1),
    methods.AnchoredExtragradient(0.1),
    methods.ConOpt(0.1),
    methods.CGD(0.1, tol=1e-12),
    methods.ProximalPoint(0.1),
    methods.Averaged(methods.Lookahead(methods.LCGD(0.1))),
]


@pytest.mark.parametrize("method", WITH_RATES, ids=lambda m: type(m).__name__)
def test_every_method_decays_each_group_at_its_own_rate(method):
    a, b, y = (torch.ones(2, dtype=torch.float64, requires_grad=True) for _ in range(3))
    optimizer = GameOptimizer(
        [{"params": a, "lr": 0.3}, {"params": b}], y, method, weight_decay=(1, 2)
    )
    optimizer.step(lambda: 0 * (a + b) @ y)
    assert_close([v[0].item() for v in (a, b, y)], [0.7, 0.9, 0.8])


@pytest.mark.parametrize("method", [*WITH_RATES, methods.Auto()], ids=lambda m: type(m).__name__)
def test_micro_batches_are_the_whole_batch(gan, twin, method):
    parts, whole = (GameOptimizer(model.G, model.D, method) for model in (gan, twin))
    for _ in range(2):
        loss = parts.step([partial(gan, slice(8)), partial(gan, slice(8, None))])
        assert_close(loss, whole.step(twin))
    assert_close(gan.flat, twin.flat)


@pytest.mark.parametrize("adaptive", [None, methods.RMSProp(initial=1, eps=1)])
def test_a_multiplier_is_projected_at_trial_points(adaptive):
    x, m = nn.Parameter(torch.tensor(0.0)), nn.Parameter(torch.tensor(0.0))
    method = methods.Extragradient(0.2, adaptive=adaptive)
    optimizer = GameOptimizer(x, m, method, project_y=games.non_negative)
    for _ in range(100):
        optimizer.step(lambda: (x - 1) ** 2 + m * (x - 2))
    assert (x.item(), m.item()) == pytest.approx((1, 0), abs=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        methods.Optimistic(0.1, adaptive=ADAM),
        methods.Extragradient(0.1, momentum=0.3, alternating=True),
        methods.Averaged(methods.Optimistic(0.1)),
    ],
    ids=lambda m: type(m).__name__,
)
def test_a_player_that_has_waited_starts_as_a_new_one(method):
    x, y = (torch.ones(2, dtype=torch.float64, requires_grad=True) for _ in range(2))
    expected = solve(games.ZeroSum(lambda x, y: (x**4 - y**4).sum()), method, x, y, 3).x
    optimizer = GameOptimizer(x, y, method)
    for movers in "yyxyxyyx":
        optimizer.step(lambda: (x**4 - y**4).sum(), movers=movers)
    assert_close(x, expected)


@pytest.mark.parametrize(
    "method",
    [
        methods.GDAAM(0.01, 20, ridge=1),
        methods.AlexGDA(0.01),
        methods.AnchoredExtragradient(0.01),
        methods.Lookahead(methods.Momentum(0.01, 0.5)),
        methods.Averaged(methods.GDA(0.01)),
        "mixer",
    ],
    ids=str,
)
def test_overwritten_weights_are_not_pulled_back(gan, method):
    optimizer = GameOptimizer(gan.G, gan.D, methods.GDA(0.01) if method == "mixer" else method)
    mixer = AndersonMixer(gan) if method == "mixer" else None
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for step in range(12):
            if step == 4:
                gan.D[0].weight.data.fill_(3)
            optimizer.step(gan)
            if mixer:
                mixer.step()
    assert (gan.D[0].weight - 3).abs().max() < 0.1
    assert len(said) == isinstance(method, methods.GDAAM | methods.Averaged)


@pytest.mark.parametrize("ridge", [0, 1])
def test_the_mixer_leaves_a_newly_frozen_layer_alone(gan, ridge):
    optimizers, mixer = torchs("adam", gan), AndersonMixer(gan, ridge=ridge)
    for step in range(8):
        if step == 4:
            frozen = gan.G[0].requires_grad_(False).weight.clone()
        torch_step(gan, optimizers)
        mixer.step()
    assert torch.equal(gan.G[0].weight, frozen)


def test_complex_weights_train_as_under_adam(gan, twin):
    gains = [nn.Parameter(torch.tensor([1 + 1j, 2j], dtype=torch.complex128)) for _ in range(2)]

    def loss(model, gain):
        return model(fake=(model.G(model.noise) * gain**2).real)

    ours = GameOptimizer([gan.G, gains[0]], gan.D, methods.GDA(0.01, adaptive=ADAM))
    groups = [
        {"params": [*twin.G.parameters(), gains[1]]},
        {"params": twin.D.parameters(), "maximize": True},
    ]
    theirs = torch.optim.Adam(groups, 0.01, (0.5, 0.9))
    for _ in range(4):
        ours.step(lambda: loss(gan, gains[0]))
        theirs.zero_grad()
        loss(twin, gains[1]).backward()
        theirs.step()
    assert_close((gan.flat, gains[0]), (twin.flat, gains[1]))


def test_half_precision_follows_single():
    def train(dtype):
        x, y = (torch.ones(2, dtype=dtype, requires_grad=True) for _ in range(2))
        optimizer = GameOptimizer(x, y, methods.GDA(0.1, adaptive=ADAM))
        for _ in range(3):
            optimizer.step(lambda: 1e-4 * (x @ y))  # its gradient's square underflows
        return torch.cat((x, y)).float()

    assert_close(train(torch.float16), train(torch.float32), atol=5e-3, rtol=0)


def test_second_derivatives_through_attention_and_a_compiled_network(gan, twin):
    def fused(points):
        return scaled_dot_product_attention(*[points[None, None]] * 3)[0, 0]

    def by_hand(points):
        return (points @ points.T / 2**0.5).softmax(1) @ points

    G = torch.compile(gan.G, backend="aot_eager")
    GameOptimizer(G, gan.D, methods.CGD(0.1, 1e-12)).step(lambda: gan(fake=fused(G(gan.noise))))
    optimizer = GameOptimizer(twin.G, twin.D, methods.CGD(0.1, 1e-12))
    optimizer.step(lambda: twin(fake=by_hand(twin.G(twin.noise))))
    assert_close(gan.flat, twin.flat)
