"""The file format of cached results and checkpoints.

A file is a NumPy ``.npz`` archive. Its member ``header`` is JSON that holds the format's version
and the value, in which each array stands as the name of another member. Nothing is pickled, and
the archive's checksums reveal damage.
"""

import errno
import functools
import json
import sys
import warnings
import zipfile
from collections import Counter, OrderedDict, defaultdict, namedtuple
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from common.repro.files import replacing

FORMAT = 1

_ARRAYS = (np.ndarray, np.memmap, np.recarray)  # others, such as `np.matrix`, compute otherwise
_FLATTENED = (int, float, complex, str, list, tuple, dict, Mapping)
_FILLERS = {kind.__name__: kind for kind in (int, float, str, list, dict)}  # of a defaultdict


def save(path: Path, value: object, *, compressed: bool = False) -> None:
    """Store nested dicts, lists and tuples of numbers, strings, None, arrays and tensors."""
    arrays: dict[str, Any] = {}
    header = json.dumps({"format": FORMAT, "value": _encode(value, arrays, "value")})
    arrays = {"header": np.frombuffer(header.encode(), np.uint8), **arrays}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            packed = compressed and not is_tensor(array)  # a large tensor is read in place
            archive.compression = zipfile.ZIP_DEFLATED if packed else zipfile.ZIP_STORED
            if is_tensor(array):
                from common.repro.store import streams

                streams.write(archive, f"{name}.npy", array)
                continue
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: Path, *, restore_devices: bool = False) -> Any:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise ValueError(f"it has format {header['format']}, not {FORMAT}")
        return _decode(header["value"], arrays, file, restore_devices)


def load(path: Path, *, restore_devices: bool = False) -> Any:
    """The stored value, or None if the file is missing or (with a warning) damaged.

    A fault of the machine is raised, and the file is kept: it may hold hours of work.
    """
    try:
        return read(path, restore_devices=restore_devices)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception as error:  # damage can surface as nearly any error of zipfile or NumPy
        if _is_the_machines_fault(error):
            error.add_note(f"while reading {path}, which is kept")
            raise
        warnings.warn(f"{path} is unreadable and will be recomputed: {error}", stacklevel=2)
        path.unlink(missing_ok=True)
        return None


class _PlacementError(RuntimeError):
    """A stored tensor's device is full or missing."""


def _is_the_machines_fault(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno not in (None, errno.EINVAL)  # a damaged offset gives an invalid seek
    return isinstance(error, MemoryError | _PlacementError)


def is_tensor(value: object) -> bool:
    """Whether `value` is a torch tensor, without the seconds that importing torch takes."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def is_dense(tensor: Any) -> bool:
    special = tensor.is_quantized or tensor.is_nested or tensor.is_meta
    return tensor.layout == sys.modules["torch"].strided and not special


def sparse_parts(tensor: Any) -> list[Any]:
    """The indices, values, shape and state of coalescing of a tensor in the COO layout."""
    tensor = tensor.detach()
    return [tensor._indices(), tensor._values(), list(tensor.shape), tensor.is_coalesced()]


def kind_of(value: Any) -> str:
    """What to call a value that is refused."""
    if not is_tensor(value):
        return type(value).__name__
    return f"tensor that is neither plain nor sparse_coo ({value.layout}, {value.dtype})"


def tensor_bytes(tensor: Any) -> np.ndarray:
    """The raw bytes of a tensor of any type, in row-major order."""
    import torch

    flat = torch.empty(tensor.numel(), dtype=tensor.dtype, device="cpu")
    flat.view(tensor.shape).copy_(tensor.detach())
    return flat.view(torch.uint8).numpy()


def _encode(value: Any, arrays: dict[str, Any], where: str) -> Any:
    def member(array: Any) -> str:
        name = f"array{len(arrays)}"
        arrays[name] = array
        return name

    def each(*parts: Any) -> list[Any]:
        return [_encode(part, arrays, where) for part in parts]

    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if value is np.ma.masked:
        return {"masked": None}
    if kind is np.ma.MaskedArray:
        return {"masked": each(value.data, value.mask, value.fill_value)}
    if (kind in _ARRAYS or isinstance(value, np.generic)) and not value.dtype.hasobject:
        return {"array" if kind in _ARRAYS else "scalar": member(np.asarray(value))}
    if is_tensor(value) and value.is_sparse:
        return {"sparse": each(*sparse_parts(value))}
    if kind.__bases__ == (tuple,) and hasattr(kind, "_fields"):
        return {"namedtuple": kind.__name__, "fields": _encode(value._asdict(), arrays, where)}
    filler = value.default_factory if kind is defaultdict else None
    if kind in (Counter, OrderedDict) or filler in _FILLERS.values():
        return {"mapping": (filler or kind).__name__, "items": _encode(dict(value), arrays, where)}
    if isinstance(value, _FLATTENED) and kind not in _FLATTENED and not _loses_nothing(value):
        warnings.warn(
            f"{where} is a {kind.__name__}, and the cache keeps only the plain number, string, "
            "list, tuple or dict in it",
            stacklevel=2,
        )
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, list | tuple):
        items = [_encode(item, arrays, f"{where}[{i}]") for i, item in enumerate(value)]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, Mapping):
        return {
            "dict": [
                [_encode(key, arrays, f"a key of {where}"), _encode(v, arrays, f"{where}[{key!r}]")]
                for key, v in value.items()
            ]
        }
    if is_tensor(value) and is_dense(value):
        from common._deferred_copies import is_deferred, is_large

        return {
            "tensor": member(value if is_large(value) else tensor_bytes(value)),
            "dtype": str(value.dtype).removeprefix("torch."),
            "shape": list(value.shape),
            # The layout decides which kernels run, and so the last bits of a resumed run.
            "strides": list(sys.modules["torch"].empty_like(value, device="meta").stride()),
            "device": "cpu" if is_deferred(value) else str(value.device),
        }
    raise TypeError(
        f"cannot store {where}, a {kind_of(value)}: use dicts, lists and tuples of numbers, "
        "strings, None, numeric arrays and tensors"
    )


def _loses_nothing(value: Any) -> bool:
    """Whether it is equal to its plain form, and used like it."""
    return isinstance(value, Enum) or type(value).__module__ in ("builtins", "torch")


@functools.cache
def _named_tuple(name: str, fields: tuple[str, ...]) -> type:
    return namedtuple(name, fields, rename=True, module="__main__")  # so it is pickled whole


def _decode(node: Any, arrays: Any, file: BinaryIO, restore_devices: bool) -> Any:
    def decode(child: Any) -> Any:
        return _decode(child, arrays, file, restore_devices)

    match node:
        case list():
            return [decode(item) for item in node]
        case {"tuple": items}:
            return tuple(decode(item) for item in items)
        case {"dict": pairs}:
            return {decode(key): decode(value) for key, value in pairs}
        case {"mapping": "Counter" | "OrderedDict" as name, "items": items}:
            return (Counter if name == "Counter" else OrderedDict)(decode(items))
        case {"mapping": name, "items": items}:
            return defaultdict(_FILLERS[name], decode(items))
        case {"namedtuple": name, "fields": fields}:
            fields = decode(fields)
            return _named_tuple(name, tuple(fields))(*fields.values())
        case {"masked": None}:
            return np.ma.masked
        case {"masked": parts}:
            data, mask, fill_value = decode(parts)
            return np.ma.MaskedArray(data, mask, fill_value=fill_value)
        case {"sparse": parts}:
            import torch

            *parts, coalesced = decode(parts)
            return torch.sparse_coo_tensor(*parts, is_coalesced=coalesced, check_invariants=True)
        case {"complex": [real, imaginary]}:
            return complex(real, imaginary)
        case {"array": name}:
            return arrays[name]
        case {"scalar": name}:
            return arrays[name][()]
        case {"tensor": name, "dtype": dtype, "shape": shape, "strides": strides, "device": device}:
            import torch

            layout = torch.empty_strided(shape, strides, dtype=vars(torch)[dtype], device="meta")
            return _read_tensor(arrays, file, name, layout, device if restore_devices else None)
    return node


def _read_tensor(arrays: Any, file: BinaryIO, name: str, layout: Any, device: str | None) -> Any:
    """With a `device` it is part of a checkpoint, and may stay on disk until it is used."""
    import torch

    from common._deferred_copies import is_large
    from common.repro.store import streams

    start = (
        streams.locate(arrays.zip, file, f"{name}.npy", layout.nbytes) if is_large(layout) else 0
    )
    if start and device == "cpu" and (tensor := streams.mapped(file, start, layout)) is not None:
        return tensor
    target = (device or "cpu").partition(":")[0]  # a run may resume on another GPU
    try:
        tensor = torch.empty_strided(
            layout.shape, layout.stride(), dtype=layout.dtype, device=target
        )
    except (RuntimeError, AssertionError) as error:  # the second, if torch has no CUDA
        raise _PlacementError(f"cannot put a tensor on {device or target}: {error}") from error
    if start:
        streams.fill(file, start, tensor, layout.dtype)
    elif tensor.numel():
        tensor.copy_(torch.from_numpy(arrays[name]).view(tensor.dtype).view(layout.shape))
    return tensor
