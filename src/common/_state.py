"""The stored form of a method's state: tensors and plain values, which load without pickle."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common._deferred_copies import copy_to, host_copy, is_large

FORMAT = 1


def structure(rule: Any) -> dict[str, Any]:
    """The settings that decide what a state means. Step sizes and the like may change."""
    found: dict[str, Any] = {"type": type(rule).__name__}
    for field in dataclasses.fields(rule) if dataclasses.is_dataclass(rule) else ():
        value = getattr(rule, field.name)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            found |= {f"{field.name}.{key}": item for key, item in structure(value).items()}
        # A user's method may give these names to values of any type.
        elif field.name == "adaptive" and value is None:
            found["adaptive.type"] = None
        elif field.name == "adaptive" and isinstance(value, tuple | list):
            found["adaptive.type"] = [type(each).__name__ for each in value]
        elif isinstance(value, bool) or (field.name == "table_size" and isinstance(value, int)):
            found[field.name] = value
        elif field.name == "ridge" and isinstance(value, int | float):
            found["ridge > 0"] = bool(value > 0)
    return found


def export_state(state: Mapping[str, Any], layout: Mapping[str, Any]) -> dict[str, Any]:
    """`state` with its version and `layout`. It shares its tensors with `state`."""
    arrays = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
    return {
        "format": FORMAT,
        "layout": dict(layout),
        "values": {
            key: value.item() if isinstance(value, np.generic) else value
            for key, value in state.items()
            if key not in arrays
        },
        "arrays": {key: torch.from_numpy(value) for key, value in arrays.items()},
    }


def snapshot(exported: Any) -> Any:
    """A copy on the CPU: a second table might not fit on the device."""
    return _map_tensors(exported, host_copy)


def check_state(name: str, saved: Any, layout: Mapping[str, Any]) -> None:
    """Raise unless `import_state` can take `saved`."""
    if not isinstance(saved, Mapping) or "format" not in saved:
        raise ValueError(f"{name} was not saved by this library: it has no format version")
    if saved["format"] != FORMAT:
        raise ValueError(
            f"{name} has format {saved['format']!r}, but this version reads format {FORMAT}"
        )
    if missing := {"layout", "values", "arrays"} - saved.keys():
        raise ValueError(f"{name} is incomplete: it lacks {sorted(missing)}")
    for key, value in saved["layout"].items():
        if layout.get(key) != value:
            raise ValueError(f"{name} was saved with {key} = {value}, not {layout.get(key)}")


def import_state(
    name: str,
    saved: Any,
    layout: Mapping[str, Any],
    like: Tensor,
    replacing: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """A copy of an exported state, on the device and in the float type of `like`.

    The large tensors of `replacing`, the state that this one takes the place of, are dropped from
    it to make room. So make every other check first.
    """
    check_state(name, saved, layout)
    arrays = {key: value.cpu().numpy().copy() for key, value in saved["arrays"].items()}
    incoming = dict(saved["values"])
    if replacing:
        for key in [key for key in replacing if _holds_large(replacing[key])]:
            del replacing[key]
    return arrays | _map_tensors(incoming, lambda t: copy_to(t, like.device, _dtype(t, like)))


def moved(state: dict[str, Any], like: Tensor) -> dict[str, Any]:
    """`state` on the device and in the float type of `like`."""
    return _map_tensors(state, lambda tensor: tensor.to(like.device, _dtype(tensor, like)))


def _dtype(tensor: Tensor, like: Tensor) -> torch.dtype:
    return like.dtype if tensor.is_floating_point() else tensor.dtype


def _holds_large(value: Any) -> bool:
    found: list[bool] = []
    _map_tensors(value, lambda tensor: found.append(is_large(tensor)))
    return any(found)


def _map_tensors(value: Any, function: Callable[[Tensor], Any]) -> Any:
    if isinstance(value, Tensor):
        return function(value)
    if isinstance(value, list | tuple):
        return type(value)(_map_tensors(item, function) for item in value)
    if isinstance(value, dict):
        return {key: _map_tensors(item, function) for key, item in value.items()}
    return value
