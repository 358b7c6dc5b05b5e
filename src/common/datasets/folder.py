"""Any folder of images, with optional `train` and `test` folders and one folder a class."""

import hashlib
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath

import numpy as np
import torch
from PIL import Image, ImageOps
from torch import Tensor

from common.datasets.files import DataError, damage, digest

_SUFFIXES = (".avif", ".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff",
             ".webp")  # fmt: skip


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
    has_splits = any(name.parts[0] == "train" for name in names)
    if has_splits:
        names = [name for name in names if name.parts[0] in ("train", "test")]
    depth = int(has_splits)
    chosen = sorted(name for name in names if (name.parts[0] if has_splits else "train") == split)
    if not chosen:
        raise DataError(f"{root} has no {split} images. Put them in {root / split}, beside train.")
    classes = sorted({name.parts[depth] for name in names if len(name.parts) > depth + 1})
    if len(classes) < 2 or any(len(name.parts) == depth + 1 for name in chosen):
        return chosen, None
    number = {name: index for index, name in enumerate(classes)}
    return chosen, torch.tensor([number[name.parts[depth]] for name in chosen])


def decode(files: Iterable[tuple[Path, bytes | None]], count: int, size: int) -> Tensor:
    """Decode files, given as paths with their bytes if already read, to central RGB squares."""
    images = np.empty((count, 3, size, size), dtype=np.uint8)
    for index, (path, content) in enumerate(files):
        try:
            with Image.open(path if content is None else io.BytesIO(content)) as image:
                square = ImageOps.fit(_upright_rgb(image), (size, size), Image.Resampling.BILINEAR)
        except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
            problem = damage(path) if content is None else "is damaged"
            raise DataError(f"The image {path} {problem}: replace or remove it. {error}") from error
        images[index] = np.asarray(square).transpose(2, 0, 1)
    return torch.from_numpy(images)


def _upright_rgb(image: Image.Image) -> Image.Image:
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode.startswith("I"):  # 16-bit grey, which convert() would clip to white
        image = Image.fromarray((np.asarray(image).clip(0, 65535) >> 8).astype(np.uint8))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _list_images(root: Path) -> list[PurePath]:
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
        names += [inside / name for name in files if is_image(inside / name)]
    if not names:
        raise DataError(f"{root} holds no images. Put {', '.join(_SUFFIXES)} files there.")
    return sorted(names)
