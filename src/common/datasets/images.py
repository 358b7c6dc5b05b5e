"""Find an image data set by name, and load it."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from common.datasets import celeba, cifar, folder, mnist
from common.datasets.files import DataError


class _Source(NamedTuple):
    title: str
    size: int
    check: Callable[[Path], str]  # makes sure that the files are there and returns their checksum
    read: Callable[[Path, str, int], tuple[Tensor, Tensor | None]]


_NAMED = {
    "digits": _Source("MNIST subset", 28, mnist.check_subset, mnist.read_subset),
    "mnist": _Source("MNIST", 28, mnist.check, mnist.read),
    "cifar10": _Source("CIFAR-10", 32, cifar.check, cifar.read),
    "cifar10-jpeg": _Source("CIFAR-10 JPEG copies", 32, cifar.check_jpeg, cifar.read_jpeg),
    "celeba": _Source("CelebA", 64, celeba.check, celeba.read),
}
_FOLDER = _Source("image folder", 64, folder.check, folder.read)


@dataclass(frozen=True)
class ImageData:
    """A data set, identified by its content: copies in two places are equal."""

    name: str
    checksum: str
    title: str = field(compare=False)
    location: str = field(compare=False, repr=False)

    @property
    def channels(self) -> int:
        return 1 if self.name in ("digits", "mnist") else 3

    def checked(self) -> str:
        """The checksum of the files as they are now. Missing ones are downloaded if possible."""
        return _NAMED.get(self.name, _FOLDER).check(Path(self.location))

    def load(self, split: str = "train", size: int | None = None) -> tuple[Tensor, Tensor | None]:
        """Return uint8 images (count, channels, size, size) and int64 labels, if there are any.

        Calls share the tensors, so do not modify them.
        """
        if split not in ("train", "test"):
            raise ValueError(f"split must be 'train' or 'test', not {split!r}")
        if size is not None and size < 1:
            raise ValueError(f"size must be at least 1, not {size}")
        return _load(self, split, size)


def find_images(name: str, data_dir: Path | str) -> ImageData:
    """Check a data set's files, downloading the missing ones where that is possible.

    `name` is "digits" (offline), "mnist", "cifar10", "cifar10-jpeg" or "celeba", or else a folder
    of images, absolute or relative to `data_dir`. What a folder holds is printed.
    Raises `DataError` rather than use other data.
    """
    root = Path(data_dir).expanduser().absolute()
    if name in _NAMED:
        return ImageData(name, _NAMED[name].check(root), _NAMED[name].title, str(root))
    path = root / Path(name).expanduser()
    # On some file systems "MNIST" would find the folder of IDX files.
    if not name or name.lower() in _NAMED or not path.is_dir():
        nearest = difflib.get_close_matches(name.lower(), _NAMED, n=1)
        raise DataError(
            f"{name!r} is not a data set ({', '.join(_NAMED)}) or a folder of images ({path})."
            + (f" Did you mean {nearest[0]!r}?" if nearest else "")
        )
    title = f"{_FOLDER.title} {path.name}"
    print(f"{title}: {folder.describe(path)}")
    return ImageData("folder", _FOLDER.check(path), title, str(path))


def name_images(name: str, data_dir: Path | str) -> ImageData:
    """As `find_images`, but a named data set is known by its name alone, and its files are not
    touched until it is loaded. So a record of a run on it is found where the files are missing."""
    if name not in _NAMED:
        return find_images(name, data_dir)
    return ImageData(name, "", _NAMED[name].title, str(Path(data_dir).expanduser().absolute()))


@lru_cache(maxsize=4)
def _load(data: ImageData, split: str, size: int | None) -> tuple[Tensor, Tensor | None]:
    source, location = _NAMED.get(data.name, _FOLDER), Path(data.location)
    if data.checksum not in (data.checked(), ""):
        raise DataError(f"{data.title} in {location} changed after the run began. Start it again.")
    size = size or source.size
    images, labels = source.read(location, split, size)
    if images.shape[-1] != size:
        images = torch.nn.functional.interpolate(images, size, mode="bilinear", antialias=True)
    return images.contiguous(), labels
