"""Writing files so that a reader sees all of the old content or all of the new."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only if the block ends without an error."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with _naming(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                _sync(file)
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Replace the files, in order, once all of them are safely on the disk."""
    with ExitStack() as stack:
        for path in reversed(list(contents)):
            file = stack.enter_context(replacing(path))
            file.write(contents[path])
            _sync(file)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only process that writes to `folder`, and clear what a killed one left there."""
    lock = FileLock(folder / ".lock")
    with _naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    try:
        for partial in folder.rglob(".*.partial"):
            partial.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


class WriteError(OSError):
    """A file could not be written, for instance because the disk is full."""


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(
            f"cannot write {path}: {error.strerror or error}. Earlier results are unchanged; "
            "run the same command again once this is mended."
        ) from error


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
