"""Any folder of images, with optional `train` and `test` folders and one folder a class."""

import hashlib
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath

import torch
from torch import Tensor

from common.datasets.files import DataError, digest
from common.datasets.layout import places
from common.datasets.pixels import decode

_SUFFIXES = {
    ".avif",
    ".bmp",
    ".gif",
    ".pbm",
    ".pgm",
    ".png",
    ".pnm",
    ".ppm",
    ".tif",
    ".tiff",
    ".webp",
}
_SUFFIXES |= {".jfif", ".jpe", ".jpeg", ".jpg", ".pjpeg"}
_UNREADABLE_PHOTOS = {".heic", ".heif", ".hif", ".jxl", ".dng", ".cr2", ".cr3", ".nef", ".arw"}


def check(root: Path) -> str:
    hasher = hashlib.sha256()
    for name in _list_images(root):
        try:
            hasher.update(os.fsencode(f"{name.as_posix()}\0{digest(root / name)}\0"))
        except OSError as error:
            raise DataError(f"Cannot read the image {root / name}: {error.strerror}.") from error
    return hasher.hexdigest()


def read(root: Path, split: str, size: int) -> tuple[Tensor, Tensor | None]:
    names, labels = select(_list_images(root), split, root)
    return decode(((root / name, None) for name in names), len(names), size), labels


def is_image(name: PurePath) -> bool:
    return name.suffix.lower() in _SUFFIXES and not any(map(_is_hidden, name.parts))


def select(
    names: Sequence[PurePath], split: str, root: Path
) -> tuple[list[PurePath], Tensor | None]:
    """Pick a split's files, and label them if each is in one of at least two class folders."""
    found = places(names, root)
    chosen = sorted(name for name in names if found[name].split == split)
    if not chosen:
        raise DataError(f"{root} has no {split} images. Put them in {root / split}, beside train.")
    classes = sorted({label for its, label in found.values() if label and its in ("train", "test")})
    if len(classes) < 2 or any(found[name].label is None for name in chosen):
        return chosen, None
    number = {name: index for index, name in enumerate(classes)}
    return chosen, torch.tensor([number[str(found[name].label)] for name in chosen])


def describe(root: Path) -> str:
    """The splits, the classes and the files that are skipped. Photos among those get a warning."""
    found, files = places(_list_images(root), root).values(), _list_files(root)
    splits = Counter(split or "left out" for split, _ in found)
    labels = {label for split, label in found if split == "train"}
    classes = sorted(map(str, labels)) if len(labels) > 1 and None not in labels else []
    skipped = Counter(name.suffix.lower() or name.name for name in files if not is_image(name))
    if photos := {suffix: n for suffix, n in skipped.items() if suffix in _UNREADABLE_PHOTOS}:
        problem = f"{root.name} has photos that cannot be read and are skipped: {_counted(photos)}"
        warnings.warn(f"{problem}. Export them as JPEG or PNG.", stacklevel=2)
    shown = ", ".join(classes[:10]) + (", ..." if len(classes) > 10 else "")
    return (
        f"images: {_counted(splits)}; classes: {f'{len(classes)} ({shown})' if classes else 'none'}"
        f"; files skipped: {_counted(skipped) or 'none'}"
    )


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{counts[name]:,} {name}" for name in sorted(counts))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _list_images(root: Path) -> list[PurePath]:
    files = _list_files(root)
    if not (names := [name for name in files if is_image(name)]):
        kinds = _counted(Counter(name.suffix.lower() or name.name for name in files))
        raise DataError(
            f"{root} holds no images that can be read{f', only {kinds}' if kinds else ''}. "
            f"Put {', '.join(sorted(_SUFFIXES))} files there."
        )
    return names


def _list_files(root: Path) -> list[PurePath]:
    def refuse(error: OSError) -> None:
        raise DataError(f"Cannot read the folder {error.filename}: {error.strerror}.") from error

    names, visited = [], set()
    for parent, folders, files in os.walk(root, onerror=refuse, followlinks=True):
        if (real := Path(parent).resolve()) in visited:  # a loop of links
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        inside = PurePath(parent).relative_to(root)
        names += [inside / name for name in files if not _is_hidden(name)]
    return sorted(names)
