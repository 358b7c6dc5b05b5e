"""A run: one call of an experiment, with its name and the code that it depends on."""

import functools
import json
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from common.repro.errors import SettingError
from common.repro.store import conditions, opened, sources, values
from common.repro.store.descriptions import Mentions, short_hash
from common.repro.store.naming import OF_THE_MACHINE, LeftOut, Namer, choices, name_hash
from common.repro.store.objects import home_of

Key = TypeVar("Key")
Function = TypeVar("Function", bound=Callable[..., Any])
Entry = dict[str, Any]  # a run's `result`, its `seconds`, how it was `made`, its `code` and `files`

_SHOWN = 500  # characters of each argument, in an entry

# A run may keep a log or a memo in its module. For the same experiment, that is no new input.
_left_by_runs: dict[tuple[str, str, str], str] = {}


def is_current(
    entry: Entry, code: Mapping[str, str], data_dir: Path, *, is_record: bool = False
) -> bool:
    """Whether the code and the data files of an entry are unchanged.

    A record stays current where its data is missing, since drawing needs none.
    """
    changed = opened.changed(entry["files"], data_dir)
    if is_record:
        changed = {name: now for name, now in changed.items() if now is not None}
    return not changed and code.items() <= entry["code"].items()


class Traits(NamedTuple):
    networks: Collection[str] = ()
    comparable: Callable[[Any, Mapping[str, Any]], Any] = lambda result, arguments: result
    tolerance: float = 0.005
    outliers: float = 0.0


def experiment(**traits: Any) -> Callable[[Function], Function]:
    """Tell the records about a function that goes to `Notebook.run` or `Notebook.sweep`.

    Args:
        networks: The keys of its result that a record leaves out. Pass what stands in for them
            only to `Notebook.keep_models` or to another run, for which they are trained again.
        comparable: From a result and the arguments, the part that ``--verify`` compares. Leave out
            the times, and whatever rounding decides. Return None if that leaves nothing.
        tolerance: The relative error that ``--verify`` allows a number. The default is 0.005.
        outliers: The share of an array's numbers that may be further off. The default is none.

    >>> @experiment(networks=["weights"])
    ... def train(seed):
    ...     return {"loss": 0.25, "weights": [0.5, 1.5]}
    """
    checked = Traits(**traits)
    if isinstance(checked.networks, str):
        raise TypeError(f"networks must be a list of keys, such as [{checked.networks!r}]")

    def mark(function: Any) -> Any:
        function.__traits__ = checked
        return function

    return mark


class Dependencies(NamedTuple):
    """All that a run depends on, but for its arguments and its data."""

    modules: dict[str, str]  # the hash of each source file, ours and the reader's
    values: dict[str, str]  # the hash of each value in the reader's modules, by "module:name"
    patches: dict[str, str]  # likewise, of what a cell has changed in the library
    conditions: conditions.Conditions
    packages: dict[str, str]  # their versions
    memos: list[Any]  # the functions under `functools.cache` that it reaches

    @property
    def code(self) -> dict[str, str]:
        """As an entry lists it."""
        settings = {
            name: repr(v) for name, v in self.conditions.items() if v is not None
        } | self.patches
        return self.modules | self.values | {"settings": short_hash(settings) if settings else ""}


@dataclass(frozen=True)
class Run:
    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    timed: bool
    name: str  # "package.function/hash"
    label: str  # for messages
    depends: Dependencies
    shown: dict[str, str]  # the arguments, for whoever opens an entry
    left_out: list[LeftOut]  # among the arguments

    @property
    def experiment(self) -> str:
        return self.name.partition("/")[0]

    @property
    def traits(self) -> Traits:
        return getattr(getattr(self.function, "func", self.function), "__traits__", Traits())

    @property
    def seeds(self) -> set[int]:
        """The argument `seed`, and the items of an argument `seeds`."""
        several: Any = self.arguments.get("seeds")
        items = [self.arguments.get("seed"), *(several if np.iterable(several) else ())]
        return {int(seed) for seed in items if isinstance(seed, numbers.Integral)}

    @property
    def heading(self) -> Entry:
        """What an entry says of its run."""
        chosen = choices(self.function, self.arguments)
        about = {"arguments": self.shown, "choices": chosen, "timed": self.timed}
        return {"name": self.name, **about, "code": self.depends.code}


def runs_of(
    function: Callable[..., Any],
    calls: Mapping[Key, Mapping[str, Any]],
    timed: bool,
    data_dir: Path,
) -> dict[Key, Run]:
    module, qualified = home_of(function)
    title = ".".join([*module.split(".")[:3][-1:], qualified.rpartition(".")[2].strip("<>")])
    short = getattr(function, "__name__", type(function).__name__)
    runs, known, patches = {}, dict[object, Dependencies](), functools.cache(values.patches)
    for key, arguments in calls.items():
        if not isinstance(arguments, Mapping):
            raise TypeError(f"the arguments of run {key!r} must be a dict, not {arguments!r}")
        usual = str(arguments.get("data_dir", data_dir)) == str(data_dir)
        namer, named = Namer(), sorted(arguments.keys() - (OF_THE_MACHINE if usual else ["device"]))
        given = {name: namer.describe(arguments[name], f"argument {name}") for name in named}
        name = f"{title}/{name_hash([namer.describe(function, 'the function'), timed, given])}"
        mentions = namer.mentions
        alike = frozenset([*mentions.references, *mentions.variables, *mentions.memos])
        depends = known[alike] = known.get(alike) or _dependencies(title, mentions, patches)
        label = short if key is None else f"{short} for {key!r}"
        shown = {name: json.dumps(value)[:_SHOWN] for name, value in given.items()}
        runs[key] = Run(function, arguments, timed, name, label, depends, shown, namer.left_out)
    return runs


def _dependencies(
    title: str, mentions: Mentions, patches_of: Callable[[str], list[str]]
) -> Dependencies:
    patches: dict[str, str] = {}
    while True:  # a patch may mention more code
        held = values.of_readers_modules(mentions)
        found = sources.reached(mentions.references)
        modules = {name: found[name] for name in sorted(found) if sources.is_own(name)}
        if edited := sources.edited(modules):
            raise SettingError(
                f"{', '.join(edited)} has been edited since it was imported. Restart the kernel, "
                "or use importlib.reload, so that the cells and the runs both have the new code."
            )
        around = {*modules, *(module.rpartition(".")[0] for module in modules)}  # for re-exports
        patched = {f"{module}:{name}" for module in around for name in patches_of(module)}
        if patched == patches.keys():
            break
        patches = {address: values.value_hash(address, mentions) for address in patched}
    held = {at: _left_by_runs.get((title, at, now), now) for at, now in sorted(held.items())}
    packages = {
        name: sources.installed_version(name) for name in {*found, "numpy", "torch"} - {*modules}
    }
    return Dependencies(
        modules, held, patches, conditions.current(mentions.variables), packages, mentions.memos
    )


@contextmanager
def in_this_process(run: Run) -> Iterator[None]:
    """Around computing a run here, where it may change the values of its modules."""
    try:
        yield
    finally:
        for address, before in run.depends.values.items():
            _left_by_runs[run.experiment, address, values.value_hash(address)] = before
