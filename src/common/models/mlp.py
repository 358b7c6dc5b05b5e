"""Dense networks for the GANs on points in the plane."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from torch import Tensor, nn

from common import _checks

__all__ = ["ACTIVATIONS", "mlp"]

ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh}


def mlp(
    widths: Sequence[int],
    activation: Callable[[], nn.Module] = nn.ReLU,
    *,
    initialise: Callable[[Tensor], object] | None = None,
    bias: bool = True,
) -> nn.Sequential:
    """Linear layers through `widths`, input first, with `activation` after all but the last.

    `initialise`, such as `nn.init.orthogonal_`, fills each weight in place, and the biases then
    start at zero. Without it the layers start as PyTorch's do.

    >>> [type(layer).__name__ for layer in mlp([2, 16, 1], nn.Tanh)]
    ['Linear', 'Tanh', 'Linear']
    """
    if len(widths) < 2:
        raise ValueError(f"widths needs an input and an output width, got {list(widths)}")
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(_checks.count("widths", width) for width in widths):
        linear = nn.Linear(inputs, outputs, bias=bias)
        if initialise is not None:
            initialise(linear.weight)
            if bias:
                nn.init.zeros_(linear.bias)
        layers += [linear, activation()]
    return nn.Sequential(*layers[:-1])
