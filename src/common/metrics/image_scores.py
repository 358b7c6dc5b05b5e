"""Score generated images by the formulas of IS and FID, as torch-fidelity computes them.

Only with Inception's weights of 2015 are the results the IS and FID that papers print. Any other
network has a scale of its own, so its results go by other names.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor, nn

from common.metrics.inception import inception
from common.models.classifier import Classifier
from common.models.devices import layout, true_float32

BATCH_SIZE = 100

Statistics = dict[str, np.ndarray]

_WORDS = {  # for the network, its score and its distance
    "2015": ("Inception-v3 with the weights of 2015", "IS", "FID"),
    "torchvision": ("Inception-v3 with torchvision's weights", "torchvision IS", "torchvision FID"),
    "classifier": ("a small classifier", "classifier score", "classifier distance"),
}


@dataclass(frozen=True)
class Scorer:
    """The weights of a `Classifier`, or those of Inception of the kind "2015" or "torchvision"."""

    weights: dict[str, Tensor] = field(repr=False)
    kind: str = "classifier"

    @property
    def names(self) -> dict[str, str]:
        """What the "network" is called, and its "score" and "distance"."""
        return dict(zip(("network", "score", "distance"), _WORDS[self.kind], strict=True))

    def network(self, device: str) -> nn.Module:
        with torch.random.fork_rng(devices=[]):
            small = self.kind == "classifier"
            network = _classifier(self.weights) if small else inception(self.kind, self.weights)
        return network.to(device, memory_format=layout(device)).eval()  # type: ignore[call-overload]


def statistics(scorer: Scorer, images: Tensor, device: str) -> Statistics:
    """The mean and covariance of the features of uint8 images."""
    return _summarise(scorer.network(device), images.split(BATCH_SIZE), device)[0]


def scores(
    network: nn.Module, batches: Iterable[Tensor], reference: Statistics, device: str
) -> dict[str, float]:
    """Score batches of uint8 images, and measure their distance from the reference statistics."""
    from torch_fidelity import KEY_METRIC_FID, KEY_METRIC_ISC_MEAN, metric_fid, metric_isc

    found, logits = _summarise(network, batches, device)
    return {
        "score": metric_isc.isc_features_to_metric(logits)[KEY_METRIC_ISC_MEAN],
        "distance": metric_fid.fid_statistics_to_metric(found, reference, False)[KEY_METRIC_FID],
    }


@torch.no_grad()
@true_float32()
def _summarise(
    network: nn.Module, batches: Iterable[Tensor], device: str
) -> tuple[Statistics, Tensor]:
    from torch_fidelity.metric_fid import fid_features_to_statistics

    channels = next(network.parameters()).shape[1]  # Inception wants grey images as RGB
    # At 299 px, more than a few images overflow a CPU's cache, which costs a third of the speed.
    size = 5 if device == "cpu" and not isinstance(network, Classifier) else BATCH_SIZE
    pieces = (piece for batch in batches for piece in _checked(batch, channels).split(size))
    outputs = (network(piece.to(device).expand(-1, channels, -1, -1)) for piece in pieces)
    features, logits = zip(*((a.cpu(), b.cpu()) for a, b in outputs), strict=True)
    if (count := sum(map(len, logits))) < 10:
        raise ValueError(f"Scoring needs at least 10 images, not {count}")
    return fid_features_to_statistics(torch.cat(features).double()), torch.cat(logits)


def _checked(images: Tensor, channels: int) -> Tensor:
    if images.dtype != torch.uint8:
        raise TypeError(
            f"Scoring needs uint8 images from 0 to 255, not {images.dtype}. For images in [0, 1], "
            "pass (255 * images).round().byte()"
        )
    if images.ndim != 4 or images.shape[1] not in (1, channels):
        raise ValueError(
            f"Scoring needs images of shape (count, {channels}, height, width), "
            f"not {tuple(images.shape)}"
        )
    return images


def _classifier(weights: dict[str, Tensor]) -> nn.Module:
    network = Classifier(weights["body.0.weight"].shape[1], len(weights["head.weight"]))
    network.load_state_dict(weights)
    return network
