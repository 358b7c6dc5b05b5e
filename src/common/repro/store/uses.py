"""What functions read from outside themselves: modules, their values, and the environment."""

import importlib
import importlib.util
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from common.repro.store import bytecode
from common.repro.store.dependencies import in_library, is_own
from common.repro.store.objects import Address, is_importable, is_special, public_names
from common.repro.store.sources import Reference


@dataclass
class Uses:
    """What a description mentions, and does not spell out."""

    code: set[Reference] = field(default_factory=set)
    values: set[Address] = field(default_factory=set)
    variables: set[str] = field(default_factory=set)  # of the environment
    files: dict[Path, str | None] = field(default_factory=dict)
    memos: list[Any] = field(default_factory=list)  # functions under `functools.cache`

    def follow(self, function: FunctionType) -> bool:
        """Note what a function reads from outside, and tell whether its globals are a module's."""
        code, known = function.__code__, function.__globals__
        module = known.get("__name__", "__main__")
        in_file = is_importable(module)
        if in_file:
            self.code.add((module, ()))
            if not is_own(module):
                return True
            # After a fresh import, an older function keeps the globals that it had.
            if in_file := known is vars(sys.modules[module]):
                for name in bytecode.names(code) & known.keys():
                    self._use_global(module, name, code)
        else:
            for name, taken in bytecode.imports(code):
                self.code |= {(name, ()), *((name, (each,)) for each in taken)}
        if not in_library(module):  # whose late imports are slow to load, and hold no settings
            self._follow_imports(code, known.get("__package__"))
            self.variables.update(bytecode.variables(code))
        return in_file

    def _use_global(self, module: str, name: str, code: CodeType) -> None:
        if not is_special(name):
            self.values.add((module, name))
        value = vars(sys.modules[module])[name]
        if isinstance(value, ModuleType) and is_own(value.__name__):
            for attributes in bytecode.attribute_chains(code, name):
                self.add(value, attributes)

    def _follow_imports(self, code: CodeType, package: str | None) -> None:
        for written, taken in bytecode.imports(code):
            with suppress(Exception):  # if it cannot be imported, the run will say so
                name = importlib.util.resolve_name(written, package)
                if is_own(name):
                    module = __import__(name, fromlist=taken or ["__name__"])
                    for each in taken or bytecode.names(code):
                        self._use_value(module, (each,))

    def add(self, module: ModuleType, attributes: tuple[str, ...]) -> None:
        """Note that code takes these attributes from a module or, if there are none, any."""
        self.code.add((module.__name__, attributes))
        self._use_value(module, attributes)

    def _use_value(self, module: ModuleType, attributes: tuple[str, ...]) -> None:
        if not (is_importable(module.__name__) and is_own(module.__name__)):
            return
        if not attributes:
            self.values |= {(module.__name__, name) for name in public_names(module)}
            return
        with suppress(AttributeError, ImportError):
            if isinstance(value := getattr(module, attributes[0]), ModuleType):
                self._use_value(value, attributes[1:])
            elif not is_special(attributes[0]):
                self.values.add((module.__name__, attributes[0]))
