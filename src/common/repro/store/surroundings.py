"""All that a call reaches beyond its arguments: source files, modules' values and settings."""

import importlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from common.repro.store import bindings, conditions, loaded
from common.repro.store.bindings import Binding
from common.repro.store.conditions import Conditions
from common.repro.store.dependencies import Dependencies
from common.repro.store.descriptions import Describer
from common.repro.store.objects import Address, home_of
from common.repro.store.shipping import Pickler
from common.repro.store.sources import Reference
from common.repro.store.uses import Uses


class Roots(NamedTuple):
    """What a call itself mentions."""

    code: frozenset[Reference]
    values: frozenset[Address]
    variables: frozenset[str]

    @classmethod
    def of(cls, uses: Uses) -> "Roots":
        return cls(frozenset(uses.code), frozenset(uses.values), frozenset(uses.variables))


@dataclass(frozen=True)
class Surroundings:
    code: dict[str, str]  # the version of each module
    modified: float  # when the newest of their files was saved
    values: dict[Address, str]  # a digest of each value that the source does not give
    variables: frozenset[str]  # of the environment


# Calls a function with arguments in workers whose modules are freshly imported from their files.
Ask = Callable[..., Sequence[Any]]

# A run may keep a memo or a log in its module. For the same experiment, that is no new input.
_left_by_runs: dict[tuple[object, Address], tuple[str, Binding]] = {}
_memo_inputs: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
_circumstances: set[int] = set()


class Survey:
    """One look at the files and the modules, shared by the calls of a sweep of `function`."""

    def __init__(self, function: object = None) -> None:
        self._experiment = home_of(function)
        self._bindings: dict[Address, Binding] = {}
        self._sources: dict[str, Any] = {}
        self._memos: list[Any] = []
        self.found: dict[Roots, Surroundings] = {}
        self.assigned = b""  # what workers lack of the values here, once `align` has found out
        self.patched: set[str] = set()  # the modules that hold those

    def add(self, uses: Uses) -> Roots:
        roots = Roots.of(uses)
        self._memos += uses.memos
        if roots not in self.found:
            self.found[roots] = self._explore(roots)
        return roots

    def outdated(self) -> set[str]:
        """The modules whose files have been edited since this process loaded them."""
        edited = {address[0] for address, binding in self._bindings.items() if binding.outdated}
        return edited.union(*(loaded.outdated(each.code) for each in self.found.values()))

    def align(self, ask: Ask) -> None:
        """Find the values that workers must be sent, to compute what this process would.

        Edited files win over what was loaded from them, so then the workers say what is `found`.
        """
        outdated, sent = self.outdated(), dict[Address, Any]()
        for module in outdated:
            loaded.drop_bytecode(module)
        while True:
            replies = ask(survey_afresh, list(self.found), self.assigned)
            differing = set().union(*map(self._differences, replies))
            superseded = {address for address in differing if self._is_edited(address, outdated)}
            if not (needed := differing - superseded):
                break
            self.patched |= {address[0] for address in needed}
            try:
                if needed <= sent.keys():
                    raise ValueError("their copies differ")
                sent |= {address: bindings.value_at(address) for address in sorted(needed)}
                self.assigned = Pickler.dumps(sent)
            except Exception as error:
                raise TypeError(
                    f"cannot send {_listed(needed)} to workers as this process has it ({error}). "
                    "Set it in its file and restart Python, or pass it as an argument."
                ) from error
        if outdated:
            self.found = dict(zip(self.found, replies[0], strict=True))
        if lost := [
            a for a in superseded if self._bindings[a].digest and not self._bindings[a].defines
        ]:
            warnings.warn(
                f"{_listed(outdated)} changed on disk, so runs take {_listed(lost)} from the files "
                "and not from this process. Restart it to bring the two together.",
                stacklevel=4,
            )

    @contextmanager
    def running_here(self) -> Iterator[None]:
        """Around runs that are computed in this process."""
        self._forget_stale_memos()
        try:
            yield
        finally:
            for address, before in self._bindings.items():
                if not before.defines and (after := bindings.read(address).digest) != before.digest:
                    _left_by_runs[self._experiment, address] = after, before

    def _explore(self, roots: Roots) -> Surroundings:
        references, variables = set(roots.code), set(roots.variables)
        waiting, reached = list(roots.values), set(roots.values)
        while waiting:
            uses = self._binding(waiting.pop()).uses
            references |= uses.code
            variables |= uses.variables
            waiting += uses.values - reached
            reached |= uses.values
        code = Dependencies(self._sources)
        for reference in references:
            code.add(*reference)
        values = {a: digest for a in sorted(reached) if (digest := self._bindings[a].digest)}
        return Surroundings(code.digests, code.modified, values, frozenset(variables))

    def _binding(self, address: Address) -> Binding:
        if address not in self._bindings:
            binding = bindings.read(address)
            left, before = _left_by_runs.get((self._experiment, address), (None, binding))
            self._bindings[address] = before if binding.digest == left else binding
        return self._bindings[address]

    def _differences(self, reply: Iterable[Surroundings]) -> set[Address]:
        there = {address: digest for each in reply for address, digest in each.values.items()}
        return {a for a, here in self._bindings.items() if here.digest != there.get(a, "")}

    def _is_edited(self, address: Address, outdated: set[str]) -> bool:
        """Whether an edit, rather than an assignment, can be why a fresh import differs."""
        code = Dependencies(self._sources)
        code.add(address[0])
        assigned = self._bindings[address].digest and bindings.is_constant(address)
        return not (assigned or outdated.isdisjoint(code.digests))

    def _forget_stale_memos(self) -> None:
        for memo in {*self._memos, *(m for b in self._bindings.values() for m in b.uses.memos)}:
            self._forget_if_stale(memo)

    def _forget_if_stale(self, memo: Any) -> None:
        """`functools.cache` knows a function's arguments, but not what else it reads."""
        describer = Describer(Path.cwd())
        description = describer.spell_out(memo)
        around = self._explore(Roots.of(describer.uses))
        inputs = [description, list(around.values.items()), conditions.current(around.variables)]
        if _memo_inputs.get(memo) != (text := json.dumps(inputs, sort_keys=True, default=str)):
            memo.cache_clear()
            _memo_inputs[memo] = text


def survey_afresh(calls: Sequence[Roots], assigned: bytes) -> list[Surroundings]:
    """What the calls reach in this worker, once it has the caller's `assigned` values."""
    for module in {address[0] for roots in calls for address in roots.values}:
        with suppress(ModuleNotFoundError):  # the run will say so
            importlib.import_module(module)
    with bindings.assigned(assigned):
        survey = Survey()
        return [survey._explore(roots) for roots in calls]


def refresh_memos(roots: Roots, assigned: bytes, settings: Conditions) -> None:
    """For a worker, whose memos can be stale once its tasks have differed in these."""
    _circumstances.add(hash((assigned, repr([each for each in settings.items() if each[1]]))))
    if len(_circumstances) > 1:
        survey = Survey()
        survey._explore(roots)
        survey._forget_stale_memos()


def _listed(names: Iterable[str | Address]) -> str:
    return ", ".join(sorted(name if isinstance(name, str) else ".".join(name) for name in names))
