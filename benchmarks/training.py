"""`GameOptimizer` beside CGDs and cooper on the papers' small GANs."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import torch
from CGDs import ACGD, BCGD
from cooper.optim import ExtraAdam
from torch import Tensor, nn
from torch.nn.functional import softplus
from torch.nn.utils import parameters_to_vector

from benchmarks.measure import Row, agree, in_turn, timed
from common import methods
from common.datasets import points
from common.experiments.cgd import bimodal
from common.models.mlp import mlp
from common.optim import GameOptimizer

_WARM_UP_STEPS = 250


def _minibatch(data: points.Distribution, size: int, latent_size: int) -> tuple[Tensor, Tensor]:
    return data.sample(size, torch.default_generator), torch.randn(size, latent_size)


def _closure(G: nn.Module, D: nn.Module, real: Tensor, latents: Tensor) -> Callable[[], Tensor]:
    return lambda: -(softplus(-D(real)) + softplus(D(G(latents)))).mean()


class Start:
    """A GAN's weights and some minibatches, from which each contender begins afresh."""

    def __init__(self, networks: nn.ModuleList, batches: list[tuple[Tensor, Tensor]]) -> None:
        self._networks, self.batches = networks, batches
        self.moves: dict[str, Tensor] = {}

    def contender(
        self, name: str, build: Callable[..., Callable[..., object]]
    ) -> Callable[[], float]:
        """`build(G, D)` returns a function that takes one step, given a closure."""

        def seconds() -> float:
            G, D = networks = copy.deepcopy(self._networks)
            step = build(G, D)

            def train() -> None:
                for batch in self.batches:
                    step(_closure(G, D, *batch))

            cost = timed(train, len(self.batches))()
            after, before = (
                parameters_to_vector(n.parameters()) for n in (networks, self._networks)
            )
            self.moves[name] = (after - before).detach()
            return cost

        return seconds


def cgd() -> Iterator[Row]:
    torch.manual_seed(0)
    networks = bimodal.Gan(hidden=[128] * 4, latent_size=512, batch_size=256).networks()
    draw = partial(_minibatch, bimodal.DATA, 256, 512)
    # The systems get harder as the second moments settle, so start from the middle of a run.
    lr, method = 0.025, methods.CGD(0.025, adaptive=methods.RMSProp(0.9, eps=1e-5, initial=1))
    trained = GameOptimizer(networks[0], networks[1], method)
    for _ in range(_WARM_UP_STEPS):
        trained.step(_closure(*networks, *draw()))
    state, iterations = trained.state_dict(), {}
    square = state["values"]["both.square"].split(state["layout"]["sizes"])

    def ours(G: nn.Module, D: nn.Module, method: methods.CGD = method) -> Callable[..., object]:
        optimizer = iterations["ours"] = GameOptimizer(G, D, method)
        optimizer.load_state_dict(state)
        return optimizer.step

    def theirs(G: nn.Module, D: nn.Module) -> Callable[..., object]:
        # Its tol is on the squared norm. A late step count turns its bias correction off.
        peer = ACGD(
            D.parameters(), G.parameters(), lr_max=lr, lr_min=lr, beta=0.9, tol=1e-12, atol=0
        )
        peer.state.update(
            step=10**4, sq_exp_avg_min=square[0].clone(), sq_exp_avg_max=square[1].clone()
        )
        peer.state["solve_x"] = True  # start with the generator's system, the one that we solve
        return lambda closure: peer.step(closure())

    one = Start(networks, [draw()])
    in_turn(one.contender("ours", ours), one.contender("theirs", theirs), rounds=1)
    # The opponent's reply magnifies the residual, so hold both against a far more accurate step.
    exact = Start(copy.deepcopy(networks).double(), [tuple(t.double() for t in one.batches[0])])
    exact.contender("exact", partial(ours, method=replace(method, tol=1e-11)))()
    errors = {
        k: (move - exact.moves["exact"]).norm() / move.norm() for k, move in one.moves.items()
    }
    agree("our step and the exact one", one.moves["ours"], exact.moves["exact"], 0.05)
    same = "error of a step: ours {ours:.0e}, theirs {theirs:.0e}".format(**errors)
    start = Start(networks, [draw() for _ in range(4)])
    costs = in_turn(start.contender("ours", ours), start.contender("theirs", theirs), rounds=3)
    inner = (iterations["ours"].inner_iterations - state["inner_iterations"]) / 4
    work = f"CGD step on the bimodal GAN, residual 1e-6 ({inner:.0f} inner iterations)"
    yield Row(work, "CGDs", *costs, same, 0.5)


def cgd_from_the_start() -> Iterator[Row]:
    """With few inner iterations, a step's fixed cost shows."""
    torch.manual_seed(0)
    networks = bimodal.Gan(hidden=[128] * 4, latent_size=512, batch_size=256).networks()
    start, made = Start(networks, [_minibatch(bimodal.DATA, 256, 512) for _ in range(20)]), []

    def ours(G: nn.Module, D: nn.Module) -> Callable[..., object]:
        made.append(GameOptimizer(G, D, methods.CGD(0.4, tol=1e-5)))
        return made[-1].step

    theirs = partial(_bcgd, lr=0.4, tol=1e-5)
    costs = in_turn(start.contender("ours", ours), start.contender("theirs", theirs), rounds=5)
    same = agree("20 steps", start.moves["ours"], start.moves["theirs"], 0.2)
    inner = made[-1].inner_iterations / 20
    work = f"CGD's first 20 steps, residual 1e-5 ({inner:.0f} inner iterations)"
    yield Row(work, "CGDs", *costs, same, 1 / 1.5)


def cgd_at_two_sizes() -> Iterator[Row]:
    for name, width, steps in ("2,000", 32, 20), ("8 million", 2048, 2):
        torch.manual_seed(0)
        networks = nn.ModuleList(mlp([a, width, width, b]) for a, b in ((8, 2), (2, 1)))
        start = Start(networks, [_minibatch(points.grid(), 64, 8) for _ in range(steps)])
        ours = start.contender(
            "ours", lambda G, D: GameOptimizer(G, D, methods.CGD(0.02, 1e-4)).step
        )
        costs = in_turn(
            ours, start.contender("theirs", partial(_bcgd, lr=0.02, tol=1e-4)), rounds=3
        )
        same = agree(f"{steps} steps", start.moves["ours"], start.moves["theirs"], 0.05)
        yield Row(f"CGD step, {name} weights", "CGDs", *costs, same)


def _bcgd(G: nn.Module, D: nn.Module, lr: float, tol: float) -> Callable[..., object]:
    peer = BCGD(D.parameters(), G.parameters(), lr_max=lr, lr_min=lr, tol=tol**2, atol=0)
    return lambda closure: peer.step(closure())


def _density_gan() -> Start:
    torch.manual_seed(0)
    networks = nn.ModuleList([mlp([8, *[128] * 3, 2], nn.Tanh), mlp([2, *[128] * 3, 1], nn.Tanh)])
    return Start(networks, [_minibatch(points.grid(), 512, 8) for _ in range(30)])


def extra_adam() -> Iterator[Row]:
    start, lr, betas = _density_gan(), 2e-4, (0.0, 0.9)
    method = methods.Extragradient(lr, adaptive=methods.Adam(betas, eps=1e-16))

    def theirs(G: nn.Module, D: nn.Module) -> Callable[..., object]:
        groups = [{"params": G.parameters()}, {"params": D.parameters(), "maximize": True}]
        peer = ExtraAdam(groups, lr=lr, betas=betas, eps=1e-16)  # the two place eps differently

        def step(closure: Callable[[], Tensor]) -> None:
            for half in (peer.extrapolation, peer.step):
                peer.zero_grad()
                closure().backward()
                half()

        return step

    ours = start.contender("ours", lambda G, D: GameOptimizer(G, D, method).step)
    costs = in_turn(ours, start.contender("theirs", theirs), rounds=11)
    same = agree("30 steps", start.moves["ours"], start.moves["theirs"], 1e-2)
    yield Row("extragradient Adam step on the density GAN", "cooper", *costs, same, 1)
