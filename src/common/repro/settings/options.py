"""Where a run reads and writes, and what it runs on."""

import enum
import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import psutil

from common.repro.errors import SettingError, unknown
from common.repro.settings.devices import checked_device
from common.repro.settings.project import project_root


class RecordMode(enum.StrEnum):
    """What a run does with the records."""

    USE = "use"  # the current ones; Jupyter's default
    IGNORE = "ignore"  # the command's default
    KEEP = "keep"  # --record
    ONLY = "only"  # --from-records
    VERIFY = "verify"  # --verify
    RENEW = "renew"  # --verify --record

    @property
    def verifies(self) -> bool:
        return self in (RecordMode.VERIFY, RecordMode.RENEW)

    @property
    def computes(self) -> bool:
        """Whether a run whose record is not current is computed."""
        return not (self.verifies or self is RecordMode.ONLY)


@dataclass(frozen=True)
class Options:
    results_dir: Path
    data_dir: Path
    device: str
    jobs: int | None  # None is one run a core, or one a GPU
    force: bool
    scheduler: str | None
    records: RecordMode

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """Check the given options and fill in the others. None stands for the default."""
        names = [field.name for field in fields(cls)]
        for name in given.keys() - names:
            raise unknown("option", name, names)
        given = {name: value for name, value in given.items() if value is not None}
        default_results = os.environ.get("SADDLEBOOK_RESULTS_DIR") or project_root() / "results"
        results_dir = _folder("results_dir", given.get("results_dir", default_results))
        existing = next(path for path in (results_dir, *results_dir.parents) if path.exists())
        if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
            raise SettingError(f"results_dir: {existing} is not a folder that can be written to")
        default_data = os.environ.get("SADDLEBOOK_DATA_DIR") or project_root() / "data"
        data_dir = _folder("data_dir", given.get("data_dir", default_data))
        # The default is made by the first download, and notebooks pass it on before that.
        if data_dir != _folder("data_dir", default_data) and not data_dir.is_dir():
            raise SettingError(f"data_dir: there is no folder {data_dir}")
        jobs, force = given.get("jobs", _default_jobs()), given.get("force", False)
        if jobs is not None and (type(jobs) is not int or jobs < 1):
            raise SettingError(f"jobs must be a whole number of at least 1, not {jobs!r}")
        if not isinstance(force, bool):
            raise SettingError(f"force must be True or False, not {force!r}")
        scheduler = given.get("scheduler")
        if scheduler is not None and not re.fullmatch(r"(\w+://)?\S+:\d+", str(scheduler)):
            raise SettingError(f"scheduler must be like tcp://HOST:8786, not {scheduler!r}")
        device = checked_device(str(given.get("device", "auto")), here=scheduler is None)
        default_records = os.environ.get("SADDLEBOOK_RECORDS") or RecordMode.USE
        if (records := given.get("records", default_records)) not in list(RecordMode):
            raise unknown("value of records", records, RecordMode)
        if force and records == RecordMode.ONLY:
            raise SettingError("--force computes every run, so leave out --from-records")
        return cls(results_dir, data_dir, device, jobs, force, scheduler, RecordMode(records))

    def at_once(self, gpus: int = 0) -> int:
        """How many runs share the cores, or that many GPUs. No GPU is left idle."""
        return max(self.jobs or 0, gpus) or _cores()


def _folder(option: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or value == "":
        raise SettingError(f"{option} must be a path, not {value!r}")
    return Path(value).expanduser().resolve()


def _default_jobs() -> int | str | None:
    text = os.environ.get("SADDLEBOOK_JOBS", "")
    return int(text) if text.isdecimal() else text or None


def _cores() -> int:
    process = psutil.Process()
    allowed = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    return allowed or 1
