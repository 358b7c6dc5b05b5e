"""The digit classifier of the robust-training experiment."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from common.models.devices import laid_out

__all__ = ["CLASSES", "ConvNet"]

CLASSES = 10
_FEWEST_COMPILED_CHANNELS = 8  # a narrower network is done before the kernels have compiled


class ConvNet(nn.Module):
    """Two 5 x 5 convolutions, each with ReLU and 2 x 2 pooling, then two dense layers.

    It maps (N, 1, 28, 28) images to (N, 10) logits. The default widths are those of Nouiehed et
    al., "Solving a Class of Non-Convex Min-Max Games Using Iterative First Order Methods".
    """

    def __init__(self, widths: Sequence[int] = (20, 50, 500)) -> None:
        super().__init__()
        first, second, hidden = widths
        self.conv1 = nn.Conv2d(1, first, 5)
        self.conv2 = nn.Conv2d(first, second, 5)
        self.dense1 = nn.Linear(second * 4 * 4, hidden)
        self.dense2 = nn.Linear(hidden, CLASSES)

    def forward(self, images: Tensor) -> Tensor:
        for layer in (self.conv1, self.conv2):
            images = _stage(laid_out(layer.weight), layer.bias, images)
        return self.dense2(self.dense1(images.flatten(1)).relu())

    def frozen(self, dtype: torch.dtype | None = None) -> Callable[[Tensor], Tensor]:
        """The network as a function of the images alone, tuned for gradients with respect to them.

        It may compute in `dtype`, answers in the images' type, and lasts until the weights change.
        """
        w1, b1, w2, b2, *dense = (parameter.detach() for parameter in self.parameters())
        dtype, convolutions = dtype or w1.dtype, [(w1, b1), (w2, b2)]
        stages: list[Callable[[Tensor], Tensor]]
        if w1.is_cpu and w1.dtype == torch.float32 and len(w1) >= _FEWEST_COMPILED_CHANNELS:
            from common.models._sparse import SparseStage  # loads Numba

            entry, stages = w1.dtype, [SparseStage(w, b, dtype) for w, b in convolutions]
        else:
            entry = dtype
            stages = [partial(_stage, laid_out(w.to(dtype)), b.to(dtype)) for w, b in convolutions]
        w3, b3, w4, b4 = (parameter.to(dtype) for parameter in dense)

        def network(images: Tensor) -> Tensor:
            features = stages[1](stages[0](images.to(entry))).flatten(1).to(dtype)
            return F.linear(F.linear(features, w3, b3).relu(), w4, b4).to(images.dtype)

        return network


def _stage(weight: Tensor, bias: Tensor | None, images: Tensor) -> Tensor:
    # ReLU commutes with max pooling, and after it has a quarter of the entries to visit.
    return F.max_pool2d(F.conv2d(images, weight, bias), 2).relu()
