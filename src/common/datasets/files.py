"""Download and check data files, with errors that say which file to put where."""

import hashlib
import tempfile
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

_TIMEOUT_SECONDS = 10


class DataError(OSError):
    """A data file is missing, damaged or not what its name says."""


def digest(path: Path, algorithm: str = "sha256") -> str:
    with path.open("rb") as file:
        hasher = hashlib.new(algorithm, usedforsecurity=False)
        return hashlib.file_digest(file, lambda: hasher).hexdigest()


def has_md5(md5: str, path: Path) -> bool:
    return path.is_file() and digest(path, "md5") == md5


def damage(path: Path) -> str:
    """Say what is wrong with a file that failed a check, to follow its name in a sentence."""
    if not path.is_file():
        return "is missing"
    if not (size := path.stat().st_size):
        return "is empty"
    return f"is truncated or damaged, or is a web page saved in its place ({size:,} bytes)"


def unusable(path: Path, origin: str, problem: str | None = None) -> DataError:
    return DataError(f"{path} {problem or damage(path)}. Get it from {origin} and put it there.")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a scratch name, and move it to `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as scratch:
        partial = Path(scratch, path.name)
        yield partial
        partial.replace(path)


def require(
    path: Path,
    url: str,
    is_intact: Callable[[Path], bool],
    download: Callable[[str, Path], None] | None = None,
) -> None:
    """Make sure that `path` is intact. Download it if it is missing, but never overwrite it."""
    if path.exists():
        if not (path.is_file() and is_intact(path)):
            raise unusable(path, url)
        return
    try:
        with staged(path) as partial:
            (download or _download)(url, partial)
            if not is_intact(partial):
                raise DataError(f"what the server sent {damage(partial)}")
    except Exception as error:  # each downloader has error types of its own
        raise unusable(path, url, f"is missing and could not be downloaded ({error})") from error


def _download(url: str, path: Path) -> None:
    # torchvision's downloader has no timeout, so it can hang behind a firewall.
    with (
        urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response,
        path.open("wb") as file,
        tqdm(desc=path.name, total=response.length, unit="B", unit_scale=True, leave=False) as bar,
    ):
        while chunk := response.read(1 << 16):
            bar.update(file.write(chunk))
