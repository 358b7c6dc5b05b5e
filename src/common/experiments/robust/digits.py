"""Digits in the form that the network and the attacks take."""

from typing import Any

from torch import Tensor

from common.datasets import ImageData

__all__ = ["load_digits", "look_at"]


def load_digits(
    data: ImageData, split: str, count: int | None = None, device: str = "cpu"
) -> tuple[Tensor, Tensor]:
    """The first `count` images of a split, (count, 1, 28, 28) in [0, 1], and their labels."""
    images, labels = data.load(split)
    if labels is None or images.shape[1:] != (1, 28, 28):
        raise ValueError(f"robust training needs labelled grey 28 x 28 digits, not {data.title}")
    if count is not None and not 0 < count <= len(images):
        raise ValueError(f"asked for {count} {split} images, but {data.title} has {len(images)}")
    return (images[:count] / 255).to(device), labels[:count].to(device)


def look_at(data: ImageData, count: int) -> dict[str, Any]:
    """The first test `images`, their `labels`, the training set's `size`, and the `checksum`."""
    images, labels = load_digits(data, "test", count)
    size = len(data.load("train")[0])
    return {"images": images, "labels": labels.clone(), "size": size, "checksum": data.checked()}
