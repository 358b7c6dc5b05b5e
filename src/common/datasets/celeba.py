"""CelebA's aligned faces through torchvision, cropped to their central square."""

import hashlib
from functools import partial
from pathlib import Path

from torch import Tensor

from common.datasets import folder, pixels
from common.datasets.files import DataError, has_md5, require, staged

_HOME = "https://mmlab.ie.cuhk.edu.hk/projects/CelebA.html"
_FACES = "img_align_celeba"


def check(root: Path) -> str:
    from torchvision.datasets import CelebA, utils  # slow to import

    base = root / CelebA.base_folder
    faces = base / _FACES
    for drive_id, md5, name in CelebA.file_list:
        if not (name.endswith(".zip") and faces.is_dir()):
            require(base / name, _HOME, partial(has_md5, md5), partial(_download, drive_id))
    if not faces.is_dir():
        try:
            with staged(faces) as scratch:
                utils.extract_archive(faces.with_suffix(".zip"), scratch.parent)
        except OSError as error:
            raise DataError(f"Unpack {faces}.zip to {faces}; doing so failed: {error}") from error
    sums = [*(md5 for _, md5, _ in CelebA.file_list), folder.check(faces)]
    return hashlib.sha256("".join(sums).encode()).hexdigest()


def read(root: Path, split: str, size: int) -> tuple[Tensor, None]:
    from torchvision.datasets import CelebA

    names = CelebA(root, split).filename
    files = ((root / CelebA.base_folder / _FACES / name, None) for name in names)
    return pixels.decode(files, len(names), size), None


def _download(drive_id: str, _: str, path: Path) -> None:
    from torchvision.datasets import utils

    utils.download_file_from_google_drive(drive_id, path.parent, path.name)
