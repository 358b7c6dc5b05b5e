"""Dense networks on a flat vector of weights, with their derivatives written out.

Networks this small spend most of a step in autograd's bookkeeping and in Python. So there is no
graph here, and every tensor has a leading axis along which several seeds run side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from common.models.mlp import ACTIVATIONS, mlp

_relu_backward = torch.ops.aten.threshold_backward.default
_tanh_backward = torch.ops.aten.tanh_backward.default


def _matmul(left: Tensor, right: Tensor) -> Tensor:
    if left.is_cpu:  # at these sizes NumPy's BLAS is faster than PyTorch's
        return torch.from_numpy(left.numpy() @ right.numpy())
    return left @ right


class Layer(NamedTuple):
    weight: Tensor  # (seeds, inputs, outputs)
    bias: Tensor | None  # (seeds, 1, outputs)

    def __call__(self, inputs: Tensor) -> Tensor:
        outputs = _matmul(inputs, self.weight)
        return outputs if self.bias is None else outputs.add_(self.bias)


@dataclass(frozen=True)
class Network:
    """A dense network through `widths`, input first, with "relu" or "tanh" between its layers.

    With a `gain` the weights start as orthogonal matrices times it, and otherwise as PyTorch's do.

    Below, `values` are the input and every layer's output, and `errors` are a loss's derivatives
    by every layer's output before its activation. All are (seeds, points, units).
    """

    widths: Sequence[int]
    activation: str = "relu"
    gain: float | None = None
    bias: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "widths", tuple(self.widths))
        if self.activation not in ACTIVATIONS:
            raise ValueError(f"activation must be in {[*ACTIVATIONS]}, not {self.activation!r}")

    def build(self) -> nn.Sequential:
        """The network as a PyTorch module, with new random weights."""
        initialise = None if self.gain is None else partial(nn.init.orthogonal_, gain=self.gain)
        activation = ACTIVATIONS[self.activation]
        return mlp(self.widths, activation, initialise=initialise, bias=self.bias)

    def new_weights(self) -> Tensor:
        return torch.cat([weight.detach().t().flatten() for weight in self.build().parameters()])

    def state_dict(self, weights: Tensor, prefix: str) -> dict[str, Tensor]:
        """One seed's weights, under the names that they have in the module from `build`."""
        found = {}
        for index, (weight, bias) in enumerate(self.layers(weights)):
            found[f"{prefix}{2 * index}.weight"] = weight[0].T
            if bias is not None:
                found[f"{prefix}{2 * index}.bias"] = bias[0, 0]
        return found

    @cached_property
    def size(self) -> int:
        return sum((inputs + self.bias) * outputs for inputs, outputs in pairwise(self.widths))

    def layers(self, weights: Tensor) -> list[Layer]:
        """Views of a contiguous vector that holds one seed's weights after another's."""
        seeds, start, layers = len(weights) // self.size, weights.storage_offset(), []
        for inputs, outputs in pairwise(self.widths):
            strides, end = (self.size, outputs, 1), start + inputs * outputs
            weight = weights.as_strided((seeds, inputs, outputs), strides, start)
            bias = weights.as_strided((seeds, 1, outputs), strides, end) if self.bias else None
            layers.append(Layer(weight, bias))
            start = end + self.bias * outputs
        return layers

    def forward(self, layers: list[Layer], inputs: Tensor) -> list[Tensor]:
        values = [inputs]
        for layer in layers[:-1]:
            values.append(self._activate(layer(values[-1])))
        return [*values, layers[-1](values[-1])]

    def traced(self, weights: Tensor, points: Tensor) -> Tensor:
        """The output, by operations that autograd can follow."""
        activation = ACTIVATIONS[self.activation]()
        for index, (weight, bias) in enumerate(self.layers(weights)):
            points = (activation(points) if index else points) @ weight
            points = points if bias is None else points + bias
        return points

    def backward(self, layers: list[Layer], values: list[Tensor], error: Tensor) -> list[Tensor]:
        """The errors of all layers, from that of the last."""
        errors = [error]
        for layer, value in zip(layers[:0:-1], values[-2:0:-1], strict=True):
            errors.append(self._times_slope(pull_back(errors[-1], layer), value))
        return errors[::-1]

    def gradient(self, values: list[Tensor], errors: list[Tensor]) -> Tensor:
        products = [_matmul(a.mT, error) for a, error in zip(values, errors, strict=False)]
        return self._flat(products, errors)

    def _activate(self, values: Tensor) -> Tensor:
        if self.activation == "relu":
            return values.relu_()
        return values.mul_(2).sigmoid_().mul_(2).sub_(1)  # on a CPU, much faster than tanh_

    def _times_slope(self, vector: Tensor, value: Tensor) -> Tensor:
        if self.activation == "relu":
            return _relu_backward(vector, value, 0)
        return _tanh_backward(vector, value)

    def _flat(self, products: list[Tensor], errors: list[Tensor]) -> Tensor:
        parts = []
        for product, error in zip(products, errors, strict=True):
            parts += [product.flatten(1), error.sum(1)] if self.bias else [product.flatten(1)]
        return torch.cat(parts, dim=1).view(-1)


def pull_back(error: Tensor, layer: Layer) -> Tensor:
    """The loss's derivative by the layer's input."""
    if error.shape[2] == 1:  # an outer product, at which a matrix product is slow
        return error * layer.weight.mT
    return _matmul(error, layer.weight.mT)


@dataclass(frozen=True)
class Pass:
    """A ReLU network's forward and backward pass, and how both change along a direction.

    This is Pearlmutter's "Fast Exact Multiplication by the Hessian". `moves` is the direction of
    the weights, and None stands for no change.
    """

    network: Network
    layers: list[Layer]
    values: list[Tensor]
    errors: list[Tensor]

    def rows(self, start: int) -> "Pass":
        """The pass of the points from `start` on."""
        values, errors = ([t[:, start:] for t in each] for each in (self.values, self.errors))
        return Pass(self.network, self.layers, values, errors)

    def value_changes(
        self, moves: list[Layer] | None, inputs: Tensor | None
    ) -> list[Tensor | None]:
        changes = [inputs]
        for index, layer in enumerate(self.layers):
            change = moves[index](self.values[index]) if moves else None
            if (before := changes[-1]) is not None:
                change = _plus_product(change, before, layer.weight)
            if change is not None and index + 1 < len(self.layers):
                change = _relu_backward(change, self.values[index + 1], 0)
            changes.append(change)
        return changes

    def error_changes(self, moves: list[Layer] | None, last: Tensor) -> list[Tensor]:
        changes = [last]
        for index in range(len(self.layers) - 1, 0, -1):
            change = self.pulled_back(index, moves, changes[-1])
            changes.append(_relu_backward(change, self.values[index], 0))
        return changes[::-1]

    def pulled_back(self, index: int, moves: list[Layer] | None, error_change: Tensor) -> Tensor:
        """The change in the loss's derivative by the input of layer `index`."""
        change = pull_back(error_change, self.layers[index])
        return (
            _plus_product(change, self.errors[index], moves[index].weight.mT) if moves else change
        )

    def gradient_change(self, values: Sequence[Tensor | None], errors: list[Tensor]) -> Tensor:
        products = [_matmul(a.mT, error) for a, error in zip(self.values, errors, strict=False)]
        for product, change, error in zip(products, values, self.errors, strict=False):
            if change is not None:
                product.add_(_matmul(change.mT, error))
        return self.network._flat(products, errors)


def _plus_product(total: Tensor | None, left: Tensor, right: Tensor) -> Tensor:
    return _matmul(left, right) if total is None else total.add_(_matmul(left, right))
