"""What a function does and which names it takes from outside. A cell has no file to tell that."""

import dis
import functools
import itertools
from collections.abc import Iterator
from types import CodeType
from typing import Any

_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")


@functools.cache
def instructions(code: CodeType) -> list[tuple[str, Any]]:
    """What a function does, without its line numbers, file name and docstring."""
    found: list[tuple[str, Any]] = []
    found.append(("signature", (code.co_varnames, code.co_argcount, code.co_kwonlyargcount)))
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            found += instructions(instruction.argval)
        elif instruction.opname == "KW_NAMES" and instruction.arg is not None:
            found.append((instruction.opname, code.co_consts[instruction.arg]))  # dis 3.11 omits it
        elif instruction.opname != "EXTENDED_ARG":
            found.append((instruction.opname, instruction.argval))
    return found


def global_names(code: CodeType) -> list[str]:
    return [name for operation, name in instructions(code) if operation in _GLOBAL_LOADS]


def attribute_chains(code: CodeType, name: str) -> Iterator[tuple[str, ...]]:
    """For each use of a name, the attributes that follow it: ("b", "c") for ``name.b.c``."""
    steps = instructions(code)
    for index, (operation, argument) in enumerate(steps):
        if argument == name and operation in (*_GLOBAL_LOADS, "LOAD_DEREF"):
            following = itertools.takewhile(
                lambda step: step[0] in ("LOAD_ATTR", "LOAD_METHOD"), steps[index + 1 :]
            )
            yield tuple(attribute for _, attribute in following)


def imports(code: CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each module that it imports, a relative one with its dots, and the names taken from it."""
    steps = instructions(code)
    for index, (operation, name) in enumerate(steps):
        if operation == "IMPORT_NAME":
            (_, level), (_, taken) = steps[index - 2 : index]
            yield "." * level + name, taken or ()


def variables(code: CodeType) -> set[str]:
    """The strings with which it may read a value from the environment."""
    steps = instructions(code)
    if not any(name in ("environ", "getenv") for _, name in steps if type(name) is str):
        return set()
    return {
        text
        for index, (operation, text) in enumerate(steps)
        if operation == "LOAD_CONST" and type(text) is str and text.isidentifier()
        # A switch such as `"DEBUG" in os.environ` must not cost a long run its checkpoint.
        if [later for later, _ in steps[index + 2 : index + 4]] != ["LOAD_ATTR", "CONTAINS_OP"]
    }
