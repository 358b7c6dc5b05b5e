"""``--verify`` reruns a notebook's small runs, and compares the results with their records.

Where all of an experiment's small runs agree, its other records are current again, as far as the
small runs have covered them.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from common.repro.errors import SettingError
from common.repro.settings.options import RecordMode
from common.repro.store import opened, sources, storage
from common.repro.store.records import Records, experiment_of
from common.repro.store.runs import Entry, Run, Traits

_ZERO = 1e-9  # what rounding may leave of a zero
_RENEWED = ("code", "files", "choices", "timed")


class Check(NamedTuple):
    """A small run, computed again."""

    record: Entry
    renewed: Entry  # the record, with the code and the files that have been used now
    difference: str  # where the results differ, if they do
    trainers: list[str]  # the names of the runs whose networks it took

    @classmethod
    def of(cls, run: Run, record: Entry, fresh: Entry, trainers: list[str]) -> "Check | None":
        """None if the experiment has nothing to compare of this run."""

        def comparable(result: Any) -> Any:
            left_out = record["left out"]
            kept = {k: v for k, v in result.items() if k not in left_out} if left_out else result
            return run.traits.comparable(kept, run.arguments)

        old, new = (dict(_arrays(comparable(each["result"]), "result")) for each in (record, fresh))
        if comparable(record["result"]) is None or not old:
            return None
        unequal = (at for at in old | new if not _agree(old.get(at), new.get(at), run.traits))
        difference = next((f"{run.label} differs in {at}" for at in unequal), "")
        return cls(record, record | {key: fresh[key] for key in _RENEWED}, difference, trainers)


def conclude(
    checks: Mapping[str, Check], records: Records, notebook: str, data_dir: Path, mode: RecordMode
) -> list[str]:
    """Say how each of a notebook's records has fared, and with --record renew those that may be."""
    # Networks are not compared, so a run that trained some differs if their scores do.
    differing = [(name, *check.trainers) for name, check in checks.items() if check.difference]
    changed = {experiment_of(name) for names in differing for name in names}
    outcomes, renewed = Counter[tuple[str, str]](), dict[str, Entry]()
    for name in sorted(set(checks).union(*records.listed(notebook, outdated_too=True).values())):
        experiment, entry = experiment_of(name), None
        if experiment in changed:
            outcome = "not verified, since small runs differ"
        elif name in checks:
            outcome, entry = "computed again, and agree", checks[name].renewed
        elif found := records.named(name):
            small = [check for key, check in checks.items() if experiment_of(key) == experiment]
            outcome, entry = _covered(found[0], small, data_dir)
        else:
            outcome = "missing"
        outcomes[experiment, outcome] += 1
        renewed |= {name: entry} if entry else {}
    if mode is RecordMode.RENEW:
        records.tidy(renewed)
    lines = [f"{experiment}: {count} {how}" for (experiment, how), count in outcomes.items()]
    if differences := [check.difference for check in checks.values() if check.difference]:
        advice = "If the change is meant, record these experiments again with --record."
        raise SettingError(
            "\n".join(
                ["The small runs no longer give their records.", *differences[:10], *lines, advice]
            )
        )
    return lines


def _covered(record: Entry, small: list[Check], data_dir: Path) -> tuple[str, Entry | None]:
    """Whether small runs that agree are evidence for a record. If so, it gets their code."""
    witnessed = {pair for check in small for pair in check.record["code"].items()}
    present = {name: each for check in small for name, each in check.renewed["code"].items()}
    recorded = {"settings": "unknown"} | record["code"]
    changed = {
        name for name, old in recorded.items() if old != present.get(name, sources.version(name))
    }
    newly_imported = present.keys() - dict(witnessed).keys() - recorded.keys()
    if any(opened.changed(record["files"], data_dir).values()):
        return "not verified, since their data has changed", None
    if not (changed or newly_imported):
        return "current already", None
    if record["timed"]:
        return "not verified, since they measure time", None
    if record["choices"] is None or not {(name, recorded[name]) for name in changed} <= witnessed:
        return "not verified, since no small run was recorded with their code", None
    tried = {choice for check in small for choice in check.renewed["choices"]}
    for choice, module in record["choices"].items():
        if choice not in tried and (
            not sources.is_own(module) or changed & sources.reached([(module, ())]).keys()
        ):
            return f"not verified, since no small run has {choice}", None
    unchanged = {name: old for name, old in recorded.items() if name not in changed}
    return "covered by the small runs", record | {"code": present | unchanged}


def _arrays(value: Any, where: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each part of a result as an array, by its place."""
    if storage.is_tensor(value):
        yield where, np.array(value.to_dense().tolist())
    elif isinstance(value, list | tuple) and all(isinstance(each, int | float) for each in value):
        yield where, np.array(value)
    elif isinstance(value, list | tuple):
        yield from _arrays(dict(enumerate(value)), where)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _arrays(item, f"{where}[{key!r}]")
    else:
        yield where, np.asarray(value)


def _agree(old: np.ndarray | None, new: np.ndarray | None, traits: Traits) -> bool:
    if old is None or new is None or old.shape != new.shape:
        return False
    if not {old.dtype.kind, new.dtype.kind} <= set("fciub"):
        return bool(np.all(old == new))
    off = ~np.isclose(old + 0.0, new + 0.0, traits.tolerance, _ZERO, equal_nan=True)
    return off.sum() <= traits.outliers * off.size and np.array_equal(
        np.isfinite(old), np.isfinite(new)
    )
