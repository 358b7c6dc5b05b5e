"""Whether a device computes the gradients that the CPU does. A GPU's kernel can fail in silence."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cache

import torch
from torch import Tensor

from common.models.devices import true_float32, tuned_convolutions

Named = Mapping[str, Tensor]

_BATCHES = 3
# Rounding opens or shuts a few ReLUs. That moves a tensor of the image GANs' gradients by up to
# 2% in float32, and by about 20% in bfloat16. A gradient shifted by one pixel is off by 100%.
_EXACT, _ROUNDED = 0.1, 0.5


def differing(found: Named, expected: Named, tolerance: float) -> list[str]:
    """The names of the tensors whose relative error is above `tolerance`, or is not a number."""
    norms = {name: float(tensor.norm()) for name, tensor in expected.items()}
    # A gradient that should be zero, as of a bias before batch norm, is all rounding.
    floor = max(norms.values()) * tolerance / 50
    errors = {name: (found[name].to(each) - each).norm() for name, each in expected.items()}
    return [name for name in norms if not errors[name] <= tolerance * (norms[name] + floor)]


def check_gradients(
    gradients: Callable[[int, str, str], Named], device: str, precision: str
) -> None:
    """Stop unless `gradients(seed, device, precision)` is the CPU's, tensor by tensor.

    The seed fixes the weights and a small batch. The check is tight in true float32, and loose in
    the run's own arithmetic, which has other kernels. A ReLU at its kink upsets one batch, so a
    tensor is wrong only if it differs on three.
    """
    if torch.device(device).type == "cpu":
        return
    expected = cache(lambda seed: gradients(seed, "cpu", "float32"))
    for arithmetic, tolerance, context in (
        ("float32", _EXACT, true_float32),
        (precision, _ROUNDED, nullcontext),
    ):
        wrong = list(expected(0))
        for seed in range(_BATCHES):
            with context(), tuned_convolutions():
                off = differing(gradients(seed, device, arithmetic), expected(seed), tolerance)
            if not (wrong := [name for name in wrong if name in off]):
                break
        else:
            # A fault spoils the gradients of the layers before it too, so the last is the suspect.
            raise RuntimeError(
                f"On {device}, torch {torch.__version__} gives a wrong gradient in {arithmetic} "
                f"for {', '.join(reversed(wrong))}: it is over {tolerance:.0%} off the CPU's. "
                "Use another version of torch, or --device cpu."
            )
