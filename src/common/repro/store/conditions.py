"""The settings of a process that change what torch and NumPy compute. A run takes its caller's."""

import functools
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

Conditions = Mapping[str, Any]  # by the names below, and "$NAME" for a variable of the environment


class _Setting(NamedTuple):
    default: Any
    get: Callable[[], Any]
    set: Callable[[Any], object]


def current(variables: Iterable[str] = ()) -> dict[str, Any]:
    """The settings that are not at their defaults, and these variables of the environment."""
    found = {name: _get(name) for name in _settings()}
    changed = {name: value for name, value in found.items() if value != _settings()[name].default}
    return changed | {f"${name}": os.environ.get(name) for name in variables}


@contextmanager
def applied(conditions: Conditions) -> Iterator[None]:
    """Work under what `current` gave, here or in another process, and then undo all changes."""
    before = current(name[1:] for name in conditions if name.startswith("$"))
    try:
        _establish(conditions)
        yield
    finally:
        _establish(before)


def _establish(conditions: Conditions) -> None:
    for name, setting in _settings().items():
        if (value := conditions.get(name, setting.default)) not in (None, _get(name)):
            setting.set(value)
    for name, value in conditions.items():
        if name.startswith("$") and value is None:
            os.environ.pop(name[1:], None)
        elif name.startswith("$"):
            os.environ[name[1:]] = value


def _get(name: str) -> Any:
    with suppress(RuntimeError):  # torch's older switches have no value once the newer are used
        return _settings()[name].get()


@functools.cache
def _settings() -> dict[str, _Setting]:
    """A switch comes before those that it also sets."""
    import torch

    def backend(name: str, default: object) -> _Setting:
        *owners, switch = name.split(".")
        owner = functools.reduce(getattr, owners, torch.backends)
        get, put = (functools.partial(access, owner, switch) for access in (getattr, setattr))
        return _Setting(default, get, put)

    def autocast(device: str) -> _Setting:
        def get() -> torch.dtype | bool:
            return torch.is_autocast_enabled(device) and torch.get_autocast_dtype(device)

        def put(dtype: Any) -> None:
            torch.set_autocast_enabled(device, bool(dtype))
            torch.clear_autocast_cache()
            if dtype:
                torch.set_autocast_dtype(device, dtype)

        return _Setting(False, get, put)

    return {
        "dtype": _Setting(torch.float32, torch.get_default_dtype, torch.set_default_dtype),
        "device": _Setting(
            "cpu",
            lambda: torch.get_default_device().type,
            lambda kind: torch.set_default_device(None if kind == "cpu" else kind),
        ),
        "deterministic": _Setting(
            0, torch.get_deterministic_debug_mode, torch.set_deterministic_debug_mode
        ),
        "flush denormal": _Setting(
            False, lambda: sys.float_info.min / 2 == 0, torch.set_flush_denormal
        ),
        "matmul precision": _Setting(
            "highest", torch.get_float32_matmul_precision, torch.set_float32_matmul_precision
        ),
        **{f"autocast on {device}": autocast(device) for device in ("cpu", "cuda", "mps")},
        **{name: backend(name, default) for name, default in _BACKENDS.items()},
        "NumPy's errors": _Setting(_NUMPY_ERRORS, np.geterr, lambda errors: np.seterr(**errors)),
    }


_NUMPY_ERRORS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
_BACKENDS = {
    "cudnn.enabled": True,
    "cudnn.benchmark": False,
    "cudnn.deterministic": False,
    "cudnn.allow_tf32": True,
    "mkldnn.enabled": True,
    "fp32_precision": "none",
    "cuda.matmul.fp32_precision": "none",
    "cudnn.conv.fp32_precision": "tf32",
    "cudnn.rnn.fp32_precision": "tf32",
    "mkldnn.matmul.fp32_precision": "none",
    "mkldnn.conv.fp32_precision": "none",
}
