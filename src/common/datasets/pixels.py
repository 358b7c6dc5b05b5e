"""Image files of any size, colour mode and depth, as 8-bit RGB squares."""

import io
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageOps
from PIL.TiffImagePlugin import PHOTOMETRIC_INTERPRETATION, SAMPLEFORMAT
from torch import Tensor

from common.datasets.files import DataError, damage

_MOST_PIXELS = 500_000_000  # Pillow's own limit is below a phone's 200 million
_DRAFT_SIDE = 2048  # a JPEG of twice this side or more is shrunk while it is decoded
_USUAL_WHITES = (1, 255, 65535)
_DARK = 1 / 8  # of white; 12-bit values in a 16-bit file stay below this


def decode(files: Iterable[tuple[Path, bytes | None]], count: int, size: int) -> Tensor:
    """Decode files, given as paths with their bytes if already read, to central RGB squares."""
    images = np.zeros((count, 3, size, size), dtype=np.uint8)
    deep_greys: dict[str, _DeepGreys] = defaultdict(_DeepGreys)  # by type of number
    for index, (path, content) in enumerate(files):
        with _opened(path, content) as image:
            if (values := _deep_values(image)) is None:
                images[index] = _square(_rgb(image), size).transpose(2, 0, 1)
            elif np.isfinite(values).all():
                deep_greys[values.dtype.name].add(index, path, image, values, size)
            else:
                raise DataError(f"The image {path} has NaN or infinite pixels: fill them in.")
    for greys in deep_greys.values():
        greys.write(images)
    if count and images.max() < 255 * _DARK:
        warnings.warn(
            f"{path} and all the images with it are nearly black. If they hold 8 or 12 bits a "
            "colour in 16-bit files, export them as 8-bit images.",
            stacklevel=2,
        )
    return torch.from_numpy(images)


@contextmanager
def _opened(path: Path, content: bytes | None) -> Iterator[Image.Image]:
    """The image, upright. An error in decoding it names the file."""
    # Pillow warns above this setting, and refuses above twice as much.
    usual, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, _MOST_PIXELS // 2
    try:
        with Image.open(path if content is None else io.BytesIO(content)) as image:
            image.draft(None, (_DRAFT_SIDE, _DRAFT_SIDE))
            ImageOps.exif_transpose(image, in_place=True)
            yield image
    except DataError:
        raise
    except Image.DecompressionBombError as error:
        raise DataError(f"The image {path} has over {_MOST_PIXELS:,} pixels: shrink it.") from error
    except (OSError, SyntaxError, ValueError) as error:
        problem = damage(path) if content is None else "is damaged"
        if isinstance(error, Image.UnidentifiedImageError) and "damaged" in problem:
            problem = "is damaged, or of a kind that cannot be read, such as a float colour TIFF"
        raise DataError(f"The image {path} {problem}: replace or remove it. {error}") from error
    finally:
        Image.MAX_IMAGE_PIXELS = usual


def _square(image: Image.Image, size: int) -> np.ndarray:
    return np.asarray(ImageOps.fit(image, (size, size), Image.Resampling.BILINEAR))


def _rgb(image: Image.Image) -> Image.Image:
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")


def _deep_values(image: Image.Image) -> np.ndarray | None:
    """The numbers of a grey image that does not hold bytes, which `convert` would clip."""
    # Pillow holds a TIFF's signed bytes as unsigned, and its unsigned 32-bit numbers as signed.
    signed = getattr(image, "tag_v2", {}).get(SAMPLEFORMAT) == (2,)
    if image.mode == "L" and signed:
        return np.asarray(image).view(np.int8)
    if image.mode == "I" and not signed:
        return np.asarray(image).view(np.uint32)
    return np.asarray(image) if image.mode[0] in "IF" else None


class _DeepGreys:
    """Such images do not say which value is white. They share one scale, found from them all."""

    def __init__(self) -> None:
        self.squares: list[tuple[int, np.ndarray, bool]] = []
        self.low = self.high = 0.0

    def add(
        self, index: int, path: Path, image: Image.Image, values: np.ndarray, size: int
    ) -> None:
        negative = getattr(image, "tag_v2", {}).get(PHOTOMETRIC_INTERPRETATION) == 0
        square = _square(Image.fromarray(values.astype(np.float32)), size)
        self.squares.append((index, square, negative))
        self.low = min(self.low, float(values.min()))
        self.high = max(self.high, float(values.max()))
        self.example = path

    def write(self, images: np.ndarray) -> None:
        white: float | None = next((w for w in _USUAL_WHITES if w * _DARK < self.high <= w), None)
        if white is None or self.low < 0:
            white = self.high
            warnings.warn(
                f"{self.example} and the images like it hold values in no usual range, so "
                f"{self.low:g} is taken for black and {white:g} for white. To choose another "
                "scale, export them as 8-bit images.",
                stacklevel=3,
            )
        for index, square, negative in self.squares:
            grey = (square.astype(float) - self.low) / (white - self.low or 1)
            images[index] = np.rint(255 * (1 - grey if negative else grey).clip(0, 1))
