"""Large tensors as members of an archive, written and read a piece at a time.

A member is an ordinary ``.npy`` file of bytes, so `numpy.load` reads it too.
"""

import mmap
import struct
import weakref
import zipfile
from collections.abc import Iterator
from os import dup
from typing import BinaryIO

import numpy as np
import torch
from numpy.lib import format as npy
from torch import Tensor

from common import _deferred_copies

_PIECE_BYTES = 2**24
_ALIGNMENT = 64
_LOCAL_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the name and the extra field
_ZIP64_FIELD = 20
_PADDING_FIELD = 0xD935  # the tag that Android's zipalign uses


def _pieces(tensor: Tensor) -> Iterator[Tensor]:
    """Views that cover a tensor in row-major order, whatever its strides."""
    if tensor.nbytes <= _PIECE_BYTES:
        yield tensor
    elif tensor[0].nbytes > _PIECE_BYTES:
        for row in tensor:
            yield from _pieces(row)
    else:
        yield from tensor.split(_PIECE_BYTES // tensor[0].nbytes)


def write(archive: zipfile.ZipFile, name: str, tensor: Tensor) -> None:
    assert archive.fp is not None
    member = zipfile.ZipInfo(name)
    header = archive.fp.tell() + _LOCAL_HEADER.size + len(name) + _ZIP64_FIELD + 4
    padding = -header % _ALIGNMENT  # so that the values can be mapped where they lie
    member.extra = struct.pack("<HH", _PADDING_FIELD, padding) + bytes(padding)
    buffer = torch.empty(_PIECE_BYTES, dtype=torch.uint8, device="cpu")
    with archive.open(member, "w", force_zip64=True) as file:
        layout = {"descr": "|u1", "fortran_order": False, "shape": (tensor.nbytes,)}
        npy.write_array_header_1_0(file, layout)
        for piece in _pieces(tensor.detach()):
            used = buffer[: piece.nbytes]
            used.view(piece.dtype).view(piece.shape).copy_(piece)
            file.write(used.numpy().data)


def locate(archive: zipfile.ZipFile, file: BinaryIO, name: str, size: int) -> int:
    """Where a member's `size` values begin in the file. Its checksum is verified on the way."""
    member = archive.getinfo(name)
    with archive.open(member) as content:
        npy.read_magic(content)
        if npy.read_array_header_1_0(content)[0] != (size,) or member.compress_type:
            raise ValueError(f"{name} is not {size} plain bytes")
        while content.read(_PIECE_BYTES):
            pass
    file.seek(member.header_offset)
    lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
    return file.tell() + sum(lengths) + member.file_size - size


def fill(file: BinaryIO, start: int, tensor: Tensor, stored: torch.dtype) -> None:
    file.seek(start)
    for piece in _pieces(tensor):
        buffer = np.empty(piece.numel() * stored.itemsize, np.uint8)
        file.readinto(buffer)  # type: ignore[attr-defined]
        piece.copy_(torch.from_numpy(buffer).view(stored).view(piece.shape))


def mapped(file: BinaryIO, start: int, like: Tensor) -> Tensor | None:
    """A tensor that takes no memory until it is read, and that `import_state` copies from disk."""
    if start % _ALIGNMENT or not like.is_contiguous():
        return None
    pages, dtype = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY), like.dtype
    tensor = torch.frombuffer(pages, dtype=dtype, count=like.numel(), offset=start).view(like.shape)
    own = open(dup(file.fileno()), "rb", buffering=0)  # noqa: SIM115, PTH123
    weakref.finalize(tensor, own.close)
    _deferred_copies.backed_by(tensor, lambda copy: fill(own, start, copy, dtype))
    return tensor
