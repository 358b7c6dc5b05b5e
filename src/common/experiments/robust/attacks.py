"""Attacks on a classifier of images in [0, 1], within a ball of the maximum norm."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional as F

from common.models.convnet import CLASSES, ConvNet
from common.models.replay import Replayed

__all__ = ["Adversary", "divergence", "fgsm", "misclassified", "pgd40", "predict", "strong"]

_Network = Callable[[Tensor], Tensor]  # images -> logits
_Gain = Callable[[Tensor, Tensor], Tensor]  # logits, aims -> what the attack raises, per image

_CPU_CHUNK = 192  # images whose activations stay near the cache
_GPU_CHUNK = 4096
_ROUNDING = 1e-5  # by which a resized image may leave [0, 1]


class BlindAttackWarning(RuntimeWarning):
    """An attack had no gradient to follow, so the network seems more robust than it may be."""


def fgsm(network: _Network, images: Tensor, labels: Tensor, radius: float) -> Tensor:
    """One sign step of length `radius`. As in the paper's protocol, it is not clipped to [0, 1]."""
    if fault := _outside_the_range(images):  # without clipping, another scale may be meant
        warnings.warn(fault, stacklevel=2)
    return _ascend(network, _cross_entropy, labels, images, _ball(images, radius), [radius])


def pgd40(
    network: _Network, images: Tensor, labels: Tensor, radii: Sequence[float]
) -> dict[float, Tensor]:
    """The paper's PGD at each radius: 40 sign steps of 0.01 from the image itself."""
    _require_the_range(images)
    steps, size = 40, 0.01
    attacked, common_path, taken = {}, images, 0
    for radius in sorted(radii):
        box = _box(images, radius)
        # Until a step can reach this ball's edge, the path is also that of every larger radius.
        free = min(steps, int(radius / size))
        common_path = _ascend(
            network, _cross_entropy, labels, common_path, box, [size] * (free - taken)
        )
        attacked[radius] = _ascend(
            network, _cross_entropy, labels, common_path, box, [size] * (steps - free)
        )
        taken = free
    return attacked


def strong(
    network: _Network,
    images: Tensor,
    labels: Tensor,
    radius: float,
    *,
    steps: int,
    restarts: int,
    generator: torch.Generator,
) -> Tensor:
    """For each image, the first misclassified point that any restart visits, or else the image.

    Each restart begins at a random point of the ball. Its step falls linearly from `radius`
    towards zero, so that three steps can cross the ball and the last ones refine. Restarts take
    turns on the margin, whose gradient survives a saturated softmax, and on the cross-entropy.
    """
    _require_the_range(images)
    sizes = [radius * (1 - step / steps) for step in range(steps)]
    worst = images.clone()
    standing = torch.nonzero(~misclassified(network, images, labels))[:, 0]
    for restart in range(restarts):
        clean, truth = images[standing], labels[standing]
        gain = _cross_entropy if restart % 2 else _margin
        start = _random_start(clean, radius, generator)
        points = _ascend(network, gain, truth, start, _box(clean, radius), sizes, until_fooled=True)
        fooled = misclassified(network, points, truth)
        worst[standing[fooled]] = points[fooled]
        standing = standing[~fooled]
    return worst


@dataclass(frozen=True)
class Adversary:
    """The attacks used in training, each `steps` sign steps of `step_size` within `radius`.

    They take their gradients from `replayed`, if it is given: see `replayed_slopes`.
    """

    network: _Network
    radius: float
    steps: int
    step_size: float
    generator: torch.Generator
    replayed: Replayed | None = None

    def untargeted(self, images: Tensor, labels: Tensor) -> Tensor:
        """Raise the cross-entropy from a random point of the ball."""
        start = _random_start(images, self.radius, self.generator)
        return self._attack(_cross_entropy, labels, images, start)

    def away_from(self, images: Tensor, logits: Tensor) -> Tensor:
        """Raise the divergence from the prediction `logits`."""
        # The divergence has zero gradient at the image itself.
        noise = 0.001 * torch.randn(images.shape, generator=self.generator).to(images)
        start = (images + noise).clamp(*_box(images, self.radius))
        return self._attack(divergence, logits.detach(), images, start)

    def every_target(self, images: Tensor, labels: Tensor) -> Tensor:
        """Raise logit j over the true logit, for every j. The result is (N, 10, *image shape).

        For the true label that difference is zero everywhere, so its entry is the image itself.
        """
        candidates = images[:, None].repeat_interleave(CLASSES, dim=1)
        wrong = F.one_hot(labels, CLASSES) == 0
        source, target = torch.nonzero(wrong, as_tuple=True)
        pairs, copies = torch.stack([target, labels[source]], dim=1), images[source]
        candidates[source, target] = self._attack(_logit_gap, pairs, copies, copies)
        return candidates

    def _attack(self, gain: _Gain, aims: Tensor, images: Tensor, start: Tensor) -> Tensor:
        _require_the_range(images)
        box = _box(images, self.radius)
        sizes = [self.step_size] * self.steps
        return _ascend(self.network, gain, aims, start, box, sizes, replayed=self.replayed)


def replayed_slopes(model: ConvNet, dtype: torch.dtype | None = None) -> Replayed | None:
    """On CUDA, the `slope` of `model.frozen(dtype)` as graphs, at the weights of the moment."""
    if not model.conv1.weight.is_cuda:
        return None
    return Replayed(lambda *arguments: slope(model.frozen(dtype), *arguments))


def divergence(logits: Tensor, reference: Tensor) -> Tensor:
    """KL(softmax(reference) || softmax(logits)) for each row."""
    log_p, log_q = reference.log_softmax(1), logits.log_softmax(1)
    return (log_p.exp() * (log_p - log_q)).sum(1)


@torch.no_grad()
def predict(network: _Network, images: Tensor) -> Tensor:
    """The logits of any number of images, in bounded memory."""
    return torch.cat([network(chunk) for chunk in _chunks(images)])


def predicted_labels(network: _Network, images: Tensor) -> Tensor:
    """The label that the network gives each image, or -1 if a logit is NaN."""
    logits = predict(network, images)
    return logits.argmax(1).masked_fill_(logits.isnan().any(1), -1)


def misclassified(network: _Network, images: Tensor, labels: Tensor) -> Tensor:
    """Whether the network gets each image wrong."""
    return predicted_labels(network, images) != labels


@torch.enable_grad()
def slope(network: _Network, gain: _Gain, points: Tensor, aims: Tensor) -> dict[str, Tensor]:
    """The "logits" of these points, and the "gradient" of the gain by them."""
    points = points.detach().requires_grad_()
    logits = network(points)
    (gradient,) = torch.autograd.grad(gain(logits, aims).sum(), points)
    return {"gradient": gradient, "logits": logits.detach()}


def _ascend(
    network: _Network,
    gain: _Gain,
    aims: Tensor,
    start: Tensor,
    box: tuple[Tensor, Tensor],
    sizes: Sequence[float],
    until_fooled: bool = False,
    replayed: Replayed | None = None,
) -> Tensor:
    """Projected sign ascent on gain(network(x), aims), one step for each of `sizes`.

    With `until_fooled` the aims are labels, and an image stops at its first misclassified point.
    """
    # Freeing one large block makes glibc keep smaller ones for reuse. Otherwise it returns the
    # activations to the system after each step, and page faults take a third of the time.
    torch.empty(30 << 20, dtype=torch.uint8, device="cpu")
    ends, total = [], start.new_zeros(())
    evaluate = replayed if replayed and replayed.active else partial(slope, network)
    for points, aim, low, high in zip(*map(_chunks, (start, aims, *box)), strict=True):
        for size in sizes:
            found = evaluate(gain, points, aim)
            direction, logits = found["gradient"], found["logits"]
            total += direction.sum()  # keeps a NaN, whose sign would be 0
            direction.sign_()
            if until_fooled:
                direction[logits.argmax(1) != aim] = 0
            points = points.detach().add(direction, alpha=size).clamp_(low, high)
        ends.append(points)
    if total.isnan():
        message = "the gradient by the images holds NaN, so the attack overstates robustness"
        warnings.warn(message, BlindAttackWarning, stacklevel=3)
    return torch.cat(ends)


def _outside_the_range(images: Tensor) -> str | None:
    low, high = torch.stack(images.aminmax()).tolist() if images.numel() else (0, 1)
    if low >= -_ROUNDING and high <= 1 + _ROUNDING:
        return None
    return (
        f"the attacks take images in [0, 1], but these run from {low:.3g} to {high:.3g}: "
        "rescale them, and let the network do any normalising"
    )


def _require_the_range(images: Tensor) -> None:
    if fault := _outside_the_range(images):
        raise ValueError(fault)


def _chunks(tensor: Tensor) -> tuple[Tensor, ...]:
    return tensor.split(_CPU_CHUNK if tensor.is_cpu else _GPU_CHUNK)


def _ball(images: Tensor, radius: float) -> tuple[Tensor, Tensor]:
    if not radius >= 0:
        raise ValueError(f"radius must be zero or more, got {radius}")
    return images - radius, images + radius


def _box(images: Tensor, radius: float) -> tuple[Tensor, Tensor]:
    """The corners of the part of the ball that holds valid images."""
    low, high = _ball(images, radius)
    return low.clamp_(min=0), high.clamp_(max=1)


def _random_start(images: Tensor, radius: float, generator: torch.Generator) -> Tensor:
    noise = 2 * torch.rand(images.shape, generator=generator).to(images) - 1
    return (images + radius * noise).clamp_(0, 1)


def _cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    return F.cross_entropy(logits, labels, reduction="none")


def _margin(logits: Tensor, labels: Tensor) -> Tensor:
    rival = logits.scatter(1, labels[:, None], -torch.inf).amax(1)
    return rival - logits.gather(1, labels[:, None])[:, 0]


def _logit_gap(logits: Tensor, pairs: Tensor) -> Tensor:
    target, true = logits.gather(1, pairs).unbind(1)
    return target - true
