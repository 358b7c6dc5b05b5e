"""What a function does and which names it takes from outside, read from its instructions."""

import dis
import functools
import itertools
from collections.abc import Iterator
from types import CodeType
from typing import Any

from common.repro.store.sources import nested_codes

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


@functools.cache
def names(code: CodeType) -> frozenset[str]:
    """Its global names and its attributes' names, which are much quicker to get together."""
    return frozenset(name for each in nested_codes(code) for name in each.co_names)


def variables(code: CodeType) -> Iterator[str]:
    """The strings with which it may read a value from the environment."""
    steps = [] if names(code).isdisjoint({"environ", "getenv"}) else instructions(code)
    for index, (operation, text) in enumerate(steps):
        # A switch such as `"DEBUG" in os.environ` must not cost a long run its checkpoint.
        switch = any(later == "CONTAINS_OP" for later, _ in steps[index + 2 : index + 4])
        asked = switch and any(name == "environ" for _, name in steps[index + 1 : index + 3])
        if operation == "LOAD_CONST" and type(text) is str and text.isidentifier() and not asked:
            yield text


@functools.cache
def attribute_chains(code: CodeType, name: str) -> frozenset[tuple[str, ...]]:
    """For each use of a name, the attributes that follow it: ("b", "c") for ``name.b.c``."""
    steps, chains = instructions(code), set()
    for index, (operation, argument) in enumerate(steps):
        if argument == name and operation in (*_GLOBAL_LOADS, "LOAD_DEREF"):
            following = itertools.takewhile(
                lambda step: step[0] in ("LOAD_ATTR", "LOAD_METHOD"), steps[index + 1 :]
            )
            chains.add(tuple(attribute for _, attribute in following))
    return frozenset(chains)


def imports(code: CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each module that it imports, a relative one with its dots, and each name taken from it."""
    if any(dis.opmap["IMPORT_NAME"] in each.co_code[::2] for each in nested_codes(code)):
        steps = instructions(code)
        for index, (operation, name) in enumerate(steps):
            if operation == "IMPORT_NAME":
                (_, level), (_, taken) = steps[index - 2 : index]
                yield "." * level + name, taken or ()
