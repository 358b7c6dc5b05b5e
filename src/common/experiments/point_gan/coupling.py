"""The mixed block of a zero-sum GAN's Hessian, on which CGD spends nearly all its time.

The players meet only in the generated points u. A ReLU discriminator without biases is linear on
each of a few sectors of the plane, logit = w . u, so its half of a product needs one row a sector,
and not one a point. The generator's half needs one matrix product a layer, once each layer's
effect on u is known.
"""

import numpy as np
import torch
from torch import Tensor

from common.experiments.point_gan.networks import Pass, pull_back


class Coupling:
    """For one seed. `judged` is the discriminator's pass over the points of the pass `made`."""

    def __init__(self, judged: Pass, made: Pass, curvature: Tensor) -> None:
        D, G = judged.network, made.network
        self._made, self._slope, self._curvature = made, judged.errors[-1], curvature
        first, self._sector = _alike(judged.values[:-1])
        values = [value[:, first] for value in judged.values]
        errors = D.backward(judged.layers, values, torch.ones_like(values[-1]))
        self._sectors = Pass(D, judged.layers, values, errors)
        self._u = made.values[-1]
        self._w = pull_back(errors[0], judged.layers[0])[:, self._sector]
        # The derivatives of each coordinate of u, along the axis that otherwise holds the seeds.
        axes = torch.eye(G.widths[-1]).to(self._u)[:, None].expand(-1, self._u.shape[1], -1)
        self._effects = G.backward(made.layers, made.values, axes.contiguous())

    def on_discriminator(self, move: Tensor) -> Tensor:
        """The change in the gradient by the discriminator's weights, as the generator's move."""
        made, sectors = self._made, self._sectors
        du = torch.zeros_like(self._u)
        for layer, value, effect in zip(
            made.network.layers(move), made.values, self._effects, strict=False
        ):
            du += torch.linalg.vecdot(effect, layer(value)).T
        pull = self._slope * du + self._curvature * (self._w * du).sum(2, keepdim=True) * self._u
        summed = torch.zeros_like(sectors.values[0]).index_add_(1, self._sector, pull)
        values = [value for value in sectors.value_changes(None, summed) if value is not None]
        return sectors.network.gradient(values, sectors.errors)

    def on_generator(self, move: Tensor) -> Tensor:
        """The change in the gradient by the generator's weights, as the discriminator's move."""
        sectors, moves = self._sectors, self._sectors.network.layers(move)
        errors = sectors.error_changes(moves, torch.zeros_like(sectors.errors[-1]))
        dw = sectors.pulled_back(0, moves, errors[0])[:, self._sector]
        pull = self._slope * dw + self._curvature * (self._u * dw).sum(2, keepdim=True) * self._w
        errors = [(pull.transpose(0, 2) * effect).sum(0, keepdim=True) for effect in self._effects]
        return self._made.network.gradient(self._made.values, errors)


def _alike(values: list[Tensor]) -> tuple[Tensor, Tensor]:
    """One point for each pattern of active units, and the number of each point's pattern."""
    bits = np.packbits((torch.cat(values, dim=2)[0] > 0).cpu().numpy(), axis=1)
    patterns = bits.view(f"V{bits.shape[1]}")[:, 0]
    _, first, which = np.unique(patterns, return_index=True, return_inverse=True)
    return torch.from_numpy(first).to(values[0].device), torch.from_numpy(which).to(
        values[0].device
    )
