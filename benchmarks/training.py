"""`GameOptimizer` beside CGDs and cooper on the papers' small GANs."""

import copy
from collections.abc import Callable, Iterator

import torch
from CGDs import ACGD
from cooper.optim import ExtraAdam
from torch import Tensor
from torch.nn.functional import softplus
from torch.nn.utils import parameters_to_vector

from benchmarks.measure import Row, agree, in_turn, timed
from common import methods
from common.datasets import points
from common.experiments.point_gan import Network, PointGAN, Trainer
from common.optim import GameOptimizer

_WARM_UP_STEPS = 400


class Start:
    """A GAN's weights and some minibatches, from which each contender begins afresh."""

    def __init__(self, trainer: Trainer, steps: int) -> None:
        size, self._networks = trainer.gan.batch_size, trainer.networks
        self.batches = [
            (trainer.gan.data.sample(size, trainer.random), trainer.latents(size, trainer.random))
            for _ in range(steps)
        ]
        self.moves: dict[str, Tensor] = {}

    def contender(
        self, name: str, build: Callable[..., Callable[..., object]]
    ) -> Callable[[], float]:
        """`build(G, D)` returns a function that takes one step, given a closure."""

        def seconds() -> float:
            G, D = networks = copy.deepcopy(self._networks)
            step = build(G, D)

            def train() -> None:
                for real, latents in self.batches:
                    step(lambda r=real, z=latents: -(softplus(-D(r)) + softplus(D(G(z)))).mean())

            cost = timed(train, len(self.batches))()
            after, before = (
                parameters_to_vector(n.parameters()) for n in (networks, self._networks)
            )
            self.moves[name] = (after - before).detach()
            return cost

        return seconds


def cgd() -> Iterator[Row]:
    hidden = [128] * 4
    gan = PointGAN(
        points.GaussianMixture(((0, 1), (0.5**0.5, 0.5**0.5)), 0.1),
        Network([512, *hidden, 2], orthogonal=True),
        Network([2, *hidden, 1], orthogonal=True),
        "zero-sum",
        256,
    )
    # The systems get harder as the second moments settle, so start from the middle of a run.
    lr, method = 0.025, methods.CGD(0.025, adaptive=methods.RMSProp(0.9, eps=1e-5, initial=1))
    trainer = Trainer(gan, method, seed=0)
    for _ in range(_WARM_UP_STEPS):
        trainer.step()
    state, iterations = trainer.optimizer.state_dict(), {}
    square = state["values"]["both.square"].split(state["layout"]["sizes"])

    def ours(G: torch.nn.Module, D: torch.nn.Module) -> Callable[..., object]:
        optimizer = iterations["ours"] = GameOptimizer(G, D, method)
        optimizer.load_state_dict(state)
        return optimizer.step

    def theirs(G: torch.nn.Module, D: torch.nn.Module) -> Callable[..., object]:
        # Its tol is on the squared norm. A late step count turns its bias correction off.
        peer = ACGD(
            D.parameters(), G.parameters(), lr_max=lr, lr_min=lr, beta=0.9, tol=1e-12, atol=0
        )
        peer.state.update(
            step=10**4, sq_exp_avg_min=square[0].clone(), sq_exp_avg_max=square[1].clone()
        )
        return lambda closure: peer.step(closure())

    one = Start(trainer, steps=1)
    in_turn(one.contender("ours", ours), one.contender("theirs", theirs), rounds=1)
    same = agree("first steps", one.moves["ours"], one.moves["theirs"], 1e-2)
    start = Start(trainer, steps=4)
    costs = in_turn(start.contender("ours", ours), start.contender("theirs", theirs), rounds=5)
    inner = (iterations["ours"].inner_iterations - state["inner_iterations"]) / 4
    work = f"CGD step on the bimodal GAN, residual 1e-6 ({inner:.0f} inner iterations)"
    yield Row(work, "CGDs", *costs, same, 0.5)


def extra_adam() -> Iterator[Row]:
    hidden, lr, betas = [128] * 3, 2e-4, (0.0, 0.9)
    gan = PointGAN(
        points.grid(),
        Network([8, *hidden, 2], "tanh"),
        Network([2, *hidden, 1], "tanh"),
        "zero-sum",
        512,
    )
    method = methods.Extragradient(lr, adaptive=methods.Adam(betas, eps=1e-16))
    start = Start(Trainer(gan, method, seed=0), steps=30)

    def theirs(G: torch.nn.Module, D: torch.nn.Module) -> Callable[..., object]:
        groups = [{"params": G.parameters()}, {"params": D.parameters(), "maximize": True}]
        peer = ExtraAdam(groups, lr=lr, betas=betas, eps=1e-16)  # the two place eps differently

        def step(closure: Callable[[], Tensor]) -> None:
            for half in (peer.extrapolation, peer.step):
                peer.zero_grad()
                closure().backward()
                half()

        return step

    ours = start.contender("ours", lambda G, D: GameOptimizer(G, D, method).step)
    costs = in_turn(ours, start.contender("theirs", theirs), rounds=15)
    same = agree("30 steps", start.moves["ours"], start.moves["theirs"], 1e-2)
    yield Row("extragradient Adam step on the density GAN", "cooper", *costs, same, 1)
