"""The cache key of a call: its function, its exact arguments, and the code behind both."""

import dataclasses
import dis
import enum
import functools
import hashlib
import inspect
import itertools
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from common.repro.store import storage
from common.repro.store.dependencies import Dependencies, installed_version


@dataclasses.dataclass(frozen=True)
class Fingerprint:
    key: str
    modified: float  # when the newest source file behind the key was saved
    code: dict[str, str]  # the version of each module behind the key
    files: dict[Path, str | None]  # the hash of each path among the arguments


def fingerprint(
    function: Callable[..., object], arguments: Mapping[str, object], *, timed: bool = False
) -> Fingerprint:
    """Identify a call. A timed call never shares its result with one that ran beside others."""
    describer = _Describer()
    description = [
        storage.FORMAT,
        timed,
        describer.describe(function, "the function"),
        {name: describer.describe(value, f"argument {name}") for name, value in arguments.items()},
        describer.code.digests,
        [installed_version("numpy"), installed_version("torch")],
    ]
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    code = describer.code
    return Fingerprint(digest.hexdigest()[:32], code.modified, code.digests, describer.files)


class _Describer:
    """Turns values into JSON, and collects the modules that their types come from."""

    def __init__(self) -> None:
        self.code = Dependencies()
        self.files: dict[Path, str | None] = {}
        self._open: list[object] = []  # definitions being described, which may mention themselves

    def describe(self, value: Any, where: str) -> Any:
        def each(items: Any) -> list[Any]:
            return [self.describe(item, where) for item in items]

        kind = type(value)
        if value is None or value is ... or kind in (bool, int, float, complex, str, bytes, range):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [kind.__name__, str(value.dtype), value.shape, _hash(value.tobytes())]
        if storage.is_tensor(value):
            content = _hash(storage.tensor_bytes(value).data)
            return [str(value.dtype), value.device.type, value.requires_grad, value.shape, content]
        if kind.__module__ == "torch" and kind.__name__ in ("dtype", "device"):
            return repr(value)
        if isinstance(value, Path):
            self.files[value] = hash_path(value)
            return ["path", self.files[value]]
        if isinstance(value, enum.Enum):
            return each([kind, value.name, value.value])
        if isinstance(value, list | tuple):
            return each([kind, *value])
        if isinstance(value, set | frozenset):
            return [kind.__name__, sorted(each(value), key=json.dumps)]
        if isinstance(value, Mapping):
            return each([kind, *value.items()])
        if isinstance(value, slice):
            return each([kind, value.start, value.stop, value.step])
        if isinstance(value, functools.partial):
            return each([kind, value.func, value.args, value.keywords])
        if isinstance(value, MethodType):
            return each([value.__self__, value.__func__])
        if _is_bound_builtin(value):
            return each([value.__self__, value.__name__])
        if _is_torch_mode(value):  # held by @torch.no_grad() and its like
            settings = {k: v for k, v in vars(value).items() if not k.startswith("prev")}
            return each([kind, settings])
        if isinstance(value, type | np.ufunc) or inspect.isroutine(value) or _wraps(value):
            return self._definition(value)
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value) if field.compare]
            return each([kind, {name: getattr(value, name) for name in names}])
        raise TypeError(
            f"cannot cache by {where}, which holds a {kind.__name__}: pass numbers, strings, "
            "arrays, tensors, paths, functions, dataclasses, or containers of these"
        )

    def _definition(self, value: Any) -> Any:
        module = getattr(value, "__module__", None) or type(value).__module__
        name = getattr(value, "__qualname__", value.__name__)
        if isinstance(value, FunctionType) or _wraps(value):
            # A wrapper takes the name of what it wraps, so the name must lead to this very object.
            by_name = _is_importable(module, name) and _look_up(module, name) is value
        else:
            by_name = _is_importable(module, name) or not isinstance(value, type)
        if by_name:
            self.code.add(module, (name.partition(".")[0],))
            return [module, name]
        # A definition from a notebook cell, a script or a closure has no file of its own.
        if any(value is other for other in self._open):
            return name
        self._open.append(value)
        try:
            parts = _class_parts(value) if isinstance(value, type) else self._function_parts(value)
            return [name, [[part, self.describe(v, f"{part} in {name}")] for part, v in parts]]
        finally:
            self._open.pop()

    def _function_parts(self, function: Any) -> Iterator[tuple[str, object]]:
        if not isinstance(function, FunctionType):
            yield "wrapper", type(function)
            yield "wrapped", function.__wrapped__
            held = getattr(function, "__dict__", {})
            yield from ((name, value) for name, value in held.items() if not name.startswith("__"))
            return
        code = function.__code__
        instructions = list(_instructions(code))
        yield "code", instructions
        yield "defaults", (function.__defaults__, function.__kwdefaults__)
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        outside = {name: cell.cell_contents for name, cell in cells}
        module = function.__globals__.get("__name__", "__main__")
        if _is_importable(module, ""):
            self.code.add(module)
        else:
            for operation, name in instructions:
                if operation in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                    outside[name] = function.__globals__[name]
                elif operation == "IMPORT_NAME":
                    self.code.add(imported := name)
                elif operation == "IMPORT_FROM":
                    self.code.add(imported, (name,))
        for name, value in outside.items():
            if isinstance(value, ModuleType):
                for attributes in _attribute_chains(instructions, name):
                    self.code.add(value.__name__, attributes)
                value = value.__name__
            yield name, value


def _attribute_chains(instructions: list[tuple[str, Any]], name: str) -> Iterator[tuple[str, ...]]:
    """For each use of a name, the attributes that follow it: ("b", "c") for ``name.b.c``."""
    for index, (operation, argument) in enumerate(instructions):
        if argument == name and operation in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"):
            following = itertools.takewhile(
                lambda step: step[0] in ("LOAD_ATTR", "LOAD_METHOD"), instructions[index + 1 :]
            )
            yield tuple(attribute for _, attribute in following)


def _wraps(value: object) -> bool:
    return callable(value) and hasattr(value, "__wrapped__")


def _is_bound_builtin(value: Any) -> bool:
    """Whether this is a method like ``matrix.dot``, and not a function like ``random.random``."""
    owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
    if owner is None or isinstance(owner, ModuleType):
        return False
    homes = (getattr(value, "__module__", None), type(owner).__module__)
    return not any(_look_up(home, value.__name__) is value for home in homes if home)


def _is_torch_mode(value: object) -> bool:
    return type(value).__module__ in ("torch.autograd.grad_mode", "torch.amp.autocast_mode")


def _look_up(module: str, name: str) -> object:
    found: object = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    return found


def _is_importable(module: str, name: str) -> bool:
    has_file = getattr(sys.modules.get(module), "__spec__", None) is not None
    return has_file and module != "__main__" and "<" not in name


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    """What a function does, without its line numbers, file name and docstring."""
    yield "signature", (code.co_varnames, code.co_argcount, code.co_kwonlyargcount)
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname == "KW_NAMES" and instruction.arg is not None:
            yield instruction.opname, code.co_consts[instruction.arg]  # dis 3.11 leaves it out
        elif instruction.opname != "EXTENDED_ARG":
            yield instruction.opname, instruction.argval


def _class_parts(cls: type) -> Iterator[tuple[str, object]]:
    yield "bases", cls.__bases__
    for name, member in vars(cls).items():
        if isinstance(member, staticmethod | classmethod):
            member = member.__func__
        elif isinstance(member, property):
            member = (member.fget, member.fset)
        elif isinstance(member, functools.cached_property):
            member = member.func
        if isinstance(member, FunctionType):
            code = getattr(inspect.unwrap(member), "__code__", member.__code__)
            written_here = code.co_qualname.startswith(f"{cls.__qualname__}.")
            if written_here or not name.startswith("__"):  # and so not generated by @dataclass
                yield name, member
        elif not (name.startswith(("__", "_abc_")) or inspect.isdatadescriptor(member)):
            yield name, member
    if dataclasses.is_dataclass(cls):
        factories = {field.name: field.default_factory for field in dataclasses.fields(cls)}
        yield "fields", {k: f if callable(f) else None for k, f in factories.items()}


def _hash(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def hash_path(path: Path) -> str | None:
    """A hash of a file's content, or of the names and contents in a folder. None if missing."""
    if path.is_dir():
        children = sorted(child for child in path.iterdir() if not child.name.startswith("."))
        return _hash(json.dumps([[child.name, hash_path(child)] for child in children]).encode())
    if not path.is_file():
        return None
    status = path.stat()
    return _hash_file(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@functools.cache
def _hash_file(path: Path, *_identity: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
