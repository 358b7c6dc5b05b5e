"""A GAN on points as a game."""

from dataclasses import dataclass
from functools import cache, partial

import torch
from torch import Tensor
from torch.nn.functional import softplus

from common import _checks
from common.datasets.points import Distribution
from common.experiments.point_gan.coupling import Coupling
from common.experiments.point_gan.networks import Layer, Network, Pass, pull_back
from common.games._autograd import Graph, derivatives_of
from common.games._oracle import BOTH, Linearization, Oracle, Player, X, Y

_LOSSES = ("zero-sum", "non-saturating", "leaking")


@dataclass(frozen=True)
class PointGAN:
    """The discriminator minimises its mistakes, -E log D(real) - E log(1 - D(fake)).

    The generator maximises them if `loss` is "zero-sum". If it is "non-saturating" it minimises
    -E log D(fake). "leaking" is the same, but the discriminator minimises that term too, on a batch
    of its own: in He et al.'s code its gradient is not cleared after the generator's loss.

    The generator is x. When a method takes turns the discriminator moves first, as in the authors'
    code.
    """

    data: Distribution
    generator: Network
    discriminator: Network
    loss: str
    batch_size: int
    double_precision: bool = False

    def __post_init__(self) -> None:
        if self.loss not in _LOSSES:
            raise ValueError(f"loss must be in {[*_LOSSES]}, not {self.loss!r}")
        _checks.count("batch_size", self.batch_size)
        size = self.data.sample(1, torch.Generator()).shape[1]
        made, read = self.generator.widths, self.discriminator.widths
        if (made[-1], read[0], read[-1]) != (size, size, 1):
            raise ValueError(
                f"the generator's widths must end in {size} and the discriminator's run from "
                f"{size} to 1, got {made} and {read}"
            )

    def device_for(self, device: str) -> str:
        """Apple's GPUs have no double precision, so there a GAN that needs it runs on the CPU."""
        return "cpu" if self.double_precision and torch.device(device).type == "mps" else device


class GanOracle(Oracle):
    """The sum of several seeds' games on a minibatch, which the caller sets before each step.

    The discriminator judges `real` and the points made from `latents`. When the generator takes a
    turn of its own it makes new points, from `own_latents`.
    """

    real: Tensor
    latents: Tensor
    own_latents: Tensor

    def __init__(self, gan: PointGAN, seeds: int, like: Tensor) -> None:
        super().__init__(seeds * gan.generator.size, seeds * gan.discriminator.size)
        self._gan, self.turns = gan, (Y, X)
        self.fake = like.new_zeros(seeds, 1, gan.generator.widths[-1])  # the last that were judged
        # A point costs the discriminator softplus(sign * logit).
        signs = [-1, 1, -1] if gan.loss == "leaking" else [-1, 1]
        self._signs = like.new_tensor(signs).repeat_interleave(gan.batch_size)[:, None]
        self._shares = self._signs / gan.batch_size

    def layers(self, z: Tensor) -> tuple[list[Layer], list[Layer]]:
        """The generator's and the discriminator's."""
        G, D = self._gan.generator, self._gan.discriminator
        return G.layers(self.part(z, X)), D.layers(self.part(z, Y))

    def _field(self, z: Tensor, player: Player) -> Tensor:
        layers = self.layers(z.contiguous())
        if player is X:
            return self._generators_turn(*layers)
        if player is BOTH and self._gan.loss == "zero-sum":
            return self._both(*self._passes(*layers))
        judged = self._judge(*layers)[0]
        gradient = judged.network.gradient(judged.values, judged.errors)
        return torch.cat((self._generators_turn(*layers), gradient)) if player is BOTH else gradient

    def _judge(self, maker: list[Layer], judge: list[Layer]) -> tuple[Pass, list[Tensor]]:
        """The discriminator's pass, and the generator's values."""
        D, made = self._gan.discriminator, self._gan.generator.forward(maker, self.latents)
        self.fake = made[-1]
        values = D.forward(judge, torch.cat((self.real, self.fake), dim=1))
        error = (values[-1] * self._signs).sigmoid_().mul_(self._shares)
        return Pass(D, judge, values, D.backward(judge, values, error)), made

    def _generators_turn(self, maker: list[Layer], judge: list[Layer]) -> Tensor:
        D, G = self._gan.discriminator, self._gan.generator
        made = G.forward(maker, self.own_latents)
        values = D.forward(judge, made[-1])
        logits = values[-1] if self._gan.loss == "zero-sum" else -values[-1]
        errors = D.backward(judge, values, logits.sigmoid().div_(-self._gan.batch_size))
        return G.gradient(made, G.backward(maker, made, pull_back(errors[0], judge[0])))

    def _passes(self, maker: list[Layer], judge: list[Layer]) -> tuple[Pass, Pass]:
        """Both networks' passes for the discriminator's mistakes."""
        (judged, made), G = self._judge(maker, judge), self._gan.generator
        error = pull_back(judged.errors[0][:, self._gan.batch_size :], judge[0])
        return judged, Pass(G, maker, made, G.backward(maker, made, error))

    def _both(self, judged: Pass, made: Pass) -> Tensor:
        d, g = (each.network.gradient(each.values, each.errors) for each in (judged, made))
        return torch.cat((g.neg_(), d))

    def _linearize(self, z: Tensor) -> Linearization:
        gan, batch = self._gan, self._gan.batch_size
        D, G = gan.discriminator, gan.generator
        if (gan.loss, D.activation, G.activation) != ("zero-sum", "relu", "relu"):
            graph = self._graph(z)
            return Linearization(self, *derivatives_of(graph), zero_sum=Y not in graph.losses)
        judged, made = self._passes(*self.layers(z.contiguous()))
        logits = judged.values[-1]
        curvature = logits.sigmoid() * (-logits).sigmoid() / batch
        on_all, on_fake = (judged, curvature), (judged.rows(batch), curvature[:, batch:])
        coupling = cache(lambda: Coupling(on_fake[0], made, on_fake[1]))

        def block(rows: Player, columns: Player, vector: Tensor) -> Tensor:
            """Of the Hessian of the discriminator's mistakes."""
            if not D.bias and (rows, columns) == (Y, X):
                return coupling().on_discriminator(vector)
            if not D.bias and (rows, columns) == (X, Y):
                return coupling().on_generator(vector)
            d_moves, g_moves = (
                (D.layers(vector), None) if columns is Y else (None, G.layers(vector))
            )
            # The real points matter only to the discriminator's own block.
            seen, bend = on_all if columns is Y and rows is not X else on_fake
            g_values = made.value_changes(g_moves, None)
            d_values = seen.value_changes(d_moves, g_values[-1])
            assert d_values[-1] is not None
            d_errors = seen.error_changes(d_moves, bend * d_values[-1])
            if rows is Y:
                return seen.gradient_change(d_values, d_errors)
            on_points = seen.pulled_back(0, d_moves, d_errors[0])[:, -batch:]
            own = made.gradient_change(g_values, made.error_changes(g_moves, on_points))
            if rows is X:
                return own
            return torch.cat((own, seen.gradient_change(d_values, d_errors)))

        # A closure that called itself would hold the passes until the next garbage collection.
        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            if columns is BOTH:
                x, y = self.split(vector.contiguous())
                found = block(rows, X, x) + block(rows, Y, y)
            else:
                found = block(rows, columns, vector.contiguous())
            return found if loss is Y else found.neg_()

        return Linearization(self, self._both(judged, made), product, zero_sum=True)

    @torch.enable_grad()
    def _graph(self, z: Tensor) -> Graph:
        """The losses under autograd, for the second derivatives that are not written out."""
        gan, (x, y) = self._gan, (part.detach().clone().requires_grad_() for part in self.split(z))
        G = partial(gan.generator.traced, x)
        D = partial(gan.discriminator.traced, y)
        fake = G(self.latents)
        self.fake = fake.detach()
        mistakes = softplus(D(torch.cat((self.real, fake), dim=1)) * self._signs).sum()
        own = -mistakes if gan.loss == "zero-sum" else softplus(-D(G(self.own_latents))).sum()
        losses = {X: own / gan.batch_size, Y: mistakes / gan.batch_size}
        if gan.loss == "zero-sum":
            del losses[Y]
        return Graph(losses, {X: [x], Y: [y], BOTH: [x, y]})
