"""What a run will need: the quick checks before a real one, and the report of a dry one."""

import math
import pkgutil
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from common.repro.cli.plan import Job
from common.repro.errors import SettingError
from common.repro.needs import Needs, Work
from common.repro.progress import duration
from common.repro.publishing.parameters import Parameters
from common.repro.settings import devices, profiles
from common.repro.settings.options import Options
from common.repro.store.ledger import Ledger
from common.repro.store.tasks import isolated

_PROCESS_BYTES = 0.8e9  # Python with torch and the plotting packages
_RESULTS_BYTES = 1e8
_TRIAL_SECONDS, _MOST_TRIALS = 0.5, 200


@dataclass(frozen=True)
class Forecast:
    name: str
    values: dict[str, Any]
    needs: Needs
    device: str
    gpus: Sequence[int]
    options: Options

    @classmethod
    def of(cls, job: Job, profile: str, options: Options) -> "Forecast":
        name = job.path.stem
        declared = profiles.read_parameters(name)
        values = profiles.resolve(declared, profile, job.overrides)
        device, gpus = devices.resolve("cpu" if options.scheduler else options.device)
        needs = _ask(name, Parameters(values, declared), options.data_dir, device)
        return cls(name, values, needs, device, gpus, options)

    def on_gpu(self, work: Work) -> bool:
        return work.on_device and self.device != "cpu"

    def at_once(self, work: Work) -> int:
        gpus = (len(self.gpus) or 1) if self.on_gpu(work) else 0
        return max(1, min(work.runs, self.options.at_once(gpus)))

    @property
    def result_bytes(self) -> float:
        return sum(work.runs * work.result_bytes for work in self.needs.work)

    def host_bytes(self, alone: bool = False) -> float:
        def each(work: Work) -> float:
            own = _PROCESS_BYTES + work.host_bytes + (0 if self.on_gpu(work) else work.device_bytes)
            return own * (1 if alone else self.at_once(work))

        return _PROCESS_BYTES + self.result_bytes + max(map(each, self.needs.work), default=0)

    @property
    def device_bytes(self) -> float:
        """On the GPU that takes the most runs."""
        works, gpus = filter(self.on_gpu, self.needs.work), len(self.gpus) or 1
        return max((w.device_bytes * math.ceil(self.at_once(w) / gpus) for w in works), default=0)

    @property
    def disk_bytes(self) -> float:
        """A checkpoint is written beside the one that it replaces."""
        saved = (2 * work.checkpoint_bytes * self.at_once(work) for work in self.needs.work)
        return (
            _RESULTS_BYTES + self.result_bytes + self.needs.download_bytes + max(saved, default=0)
        )

    def obstacles(self, results_dir: Path) -> list[str]:
        """What the machine lacks. The host's memory counts one run, and a GPU's all of its own."""
        import torch

        existing = next(path for path in (results_dir, *results_dir.parents) if path.exists())
        cards = [torch.cuda.get_device_properties(index).total_memory for index in self.gpus]
        limits = {
            "memory": (self.host_bytes(alone=True), psutil.virtual_memory().total),
            "GPU memory": (self.device_bytes, min(cards, default=psutil.virtual_memory().total)),
            "disk": (self.disk_bytes, shutil.disk_usage(existing).free),
        }
        return [
            f"it needs about {_gb(need)} of {what}, and there is {_gb(have)}"
            + " (fewer --jobs need less)" * (what == "GPU memory" and bool(self.options.jobs))
            for what, (need, have) in limits.items()
            if need > have
        ]

    def seconds(self) -> dict[str, float]:
        """Of the long loops, by label, from a few steps of each."""
        if self.gpus:
            import torch

            torch.cuda.set_device(self.gpus[0])
        seconds: dict[str, float] = defaultdict(float)
        for work in self.needs.work:
            if work.start:
                steps = work.runs * work.steps / self.at_once(work)
                seconds[work.label] += steps * _seconds_a_step(work.start)
        return seconds


def _ask(name: str, parameters: Parameters, data_dir: Path, device: str) -> Needs:
    """What the function that the notebook's profile file names, if any, says that it needs."""
    if (reference := profiles.read_needs(name)) is None:
        return Needs()
    try:
        ask = pkgutil.resolve_name(reference)
    except (ImportError, AttributeError, ValueError) as error:
        raise SettingError(f"{name}: needs = {reference!r} is no function: {error}") from None
    if not callable(ask):
        raise SettingError(f'{name}: needs = {reference!r} must look like "module:function"')
    try:
        return ask(parameters, data_dir, device)
    except AttributeError as error:
        if error.obj is not parameters:
            raise
        print(f"{name} has no forecast: {error}", file=sys.stderr)
        return Needs()


def _seconds_a_step(start: Callable[[], Callable[[], object]]) -> float:
    import torch

    def finish() -> float:
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        elif torch.backends.mps.is_available():
            torch.mps.synchronize()
        return time.perf_counter()

    with isolated(0):
        step = start()
        step()  # the first loads kernels and allocates
        count, started = 0, finish()
        while count < _MOST_TRIALS and (count == 0 or finish() - started < _TRIAL_SECONDS):
            step()
            count += 1
        return (finish() - started) / count


def check(jobs: Sequence[Job], profile: str, options: Options) -> None:
    """Fetch the data, and refuse what cannot finish, before the first notebook starts."""
    forecasts = [Forecast.of(job, profile, options) for job in jobs]
    for forecast in forecasts:
        obstacles = [] if options.scheduler else forecast.obstacles(options.results_dir)
        if problems := [*forecast.needs.missing, *obstacles]:
            raise SettingError(f"{forecast.name}: {'; '.join(problems)}")
        if not options.scheduler and forecast.host_bytes() > psutil.virtual_memory().total:
            print(
                f"{forecast.name} may need {_gb(forecast.host_bytes())}: lower --jobs",
                file=sys.stderr,
            )
    for forecast in forecasts:
        for fetch in forecast.needs.fetch:
            fetch()
    if profile == "paper":
        print(
            "The paper profile takes some days on a GPU. --dry-run estimates it for this machine."
        )


def dry_run(jobs: Sequence[Job], profile: str, options: Options) -> bool:
    """Print each notebook's needs, and tell whether nothing stands in the way."""
    total, clear = 0.0, True
    if options.scheduler:
        print("These figures are for this machine's CPU, and not for the cluster's workers.\n")
    for job in jobs:
        print(job.path.stem, flush=True)
        forecast = Forecast.of(job, profile, options)
        needs, settings = forecast.needs, forecast.values | {"device": forecast.device}
        ledger = Ledger(options.results_dir / "cache", f"{forecast.name}-{profile}", settings)
        cached = ledger.count()
        uses_gpu = any(map(forecast.on_gpu, needs.work))
        width = max(map(forecast.at_once, needs.work), default=1)
        obstacles = forecast.obstacles(options.results_dir)
        if needs != Needs():
            _show("device", f"{forecast.device if uses_gpu else 'cpu'}, {width} at a time")
            _show("data", *([*needs.missing, *needs.downloads] or ["nothing is missing"]))
            _show("memory", f"about {_gb(forecast.host_bytes())} on the host")
            if uses_gpu:
                _show("memory", f"about {_gb(forecast.device_bytes)} on the device")
            _show("disk", f"about {_gb(forecast.disk_bytes)}")
        if cached.asked:
            asked = f"the {cached.asked} runs asked for so far"
            _show("cached", f"{cached.finished} of {asked}, and {cached.begun} begun")
        else:
            _show("cached", "nothing that is known to be for these settings and this code")
        _show("PROBLEM", *obstacles)
        if seconds := {} if obstacles else forecast.seconds():
            done = 0 if options.force else cached.seconds / width
            total += (left := max(0.0, sum(seconds.values()) - done))
            _show("time", f"up to about {duration(left)} for {', '.join(seconds)}")
        else:
            _show("time", "not estimated")
        print()
        clear = clear and not (needs.missing or obstacles)
    if total:
        print(
            f"In all, up to about {duration(total)} for the loops that are named above. "
            "Runs that converge or diverge end sooner."
        )
    return clear


def _show(label: str, *texts: str) -> None:
    for text in texts:
        print(f"  {label:8}{text}", flush=True)


def _gb(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
