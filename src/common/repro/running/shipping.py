"""Pickling for workers, of what was defined in a notebook's cells too."""

import functools
import importlib
import io
import sys
from types import ModuleType
from typing import Any

import cloudpickle

from common.repro.store.memos import Memo


class Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and sys.modules.get(value.__name__) is value:
            return importlib.import_module, (
                value.__name__,
            )  # `torch.backends.cudnn` is a subclass
        if isinstance(value, Memo) and value.__module__ == "__main__":
            return _memoised, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, functools.cached_property):  # which holds a lock in Python 3.11
            return type(value), (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)

    @classmethod
    def dumps(cls, value: object) -> bytes:
        cls(packed := io.BytesIO()).dump(value)
        return packed.getvalue()


def _memoised(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
