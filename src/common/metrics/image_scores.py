"""Score generated images by the formulas of IS and FID, as torch-fidelity computes them.

Only with Inception's weights are the results IS and FID. With a small classifier's they are
comparable within one data set and with nothing published, so they go by other names.
"""

import io
import pickle
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from common.datasets.files import DataError, damage, require, unusable
from common.models.classifier import Classifier
from common.models.devices import layout, true_float32

BATCH_SIZE = 100

Statistics = dict[str, np.ndarray]


@dataclass(frozen=True)
class Scorer:
    """The weights of Inception or of a `Classifier`."""

    weights: dict[str, Tensor] = field(repr=False)

    @property
    def is_inception(self) -> bool:
        return "head.weight" not in self.weights

    @property
    def names(self) -> dict[str, str]:
        if self.is_inception:
            return {"score": "IS", "distance": "FID"}
        return {"score": "classifier score", "distance": "classifier distance"}

    def network(self, device: str) -> nn.Module:
        with torch.random.fork_rng(devices=[]):
            network = _inception(self.weights) if self.is_inception else _classifier(self.weights)
        return network.to(device, memory_format=layout(device)).eval()  # type: ignore[call-overload]


def find_inception(weights: str, data_dir: Path) -> Scorer | None:
    """Load Inception from a file, absolute or relative to `data_dir`.

    "off" gives None. "auto" takes torch-fidelity's file from `data_dir`, downloading it if it is
    missing; if that fails it warns and gives None. A file that is there but damaged is an error.
    """
    if weights == "off":
        return None
    from torch_fidelity.feature_extractor_inceptionv3 import URL_INCEPTION_V3 as url

    name = url.rpartition("/")[2] if weights == "auto" else weights
    path = data_dir / Path(name).expanduser()
    if weights == "auto" and not path.exists():
        try:
            require(path, url, lambda file: _read_inception(file) is not None)
        except DataError as error:
            message = f"No IS or FID: a small classifier scores the images instead. {error}"
            warnings.warn(message, stacklevel=2)
            return None
    if (scorer := _read_inception(path)) is None:
        other = ", or holds another network" if "damaged" in damage(path) else ""
        raise unusable(path, url, damage(path) + other)
    return scorer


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
    outputs = (
        network(_checked(b, channels).to(device).expand(-1, channels, -1, -1)) for b in batches
    )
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


def _inception(weights: dict[str, Tensor]) -> nn.Module:
    from torch_fidelity import FeatureExtractorInceptionV3

    # torch-fidelity unpickles whatever file it is given, so it only ever gets one written here.
    file = io.BytesIO()
    torch.save(weights, file)
    file.seek(0)
    return FeatureExtractorInceptionV3("inception-v3-compat", ["2048", "logits_unbiased"], file)


def _read_inception(path: Path) -> Scorer | None:
    try:
        weights = dict(torch.load(path, map_location="cpu", weights_only=True))
        _inception(weights)
    except (
        OSError,
        EOFError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
        pickle.PickleError,
    ):
        return None
    return Scorer(weights)
