"""What a run will need: the quick checks before a real one, and the report of a dry one.

Times are those of the long training loops alone: a few real steps, times their number. Memory
leaves out a GPU's workspace.
"""

import math
import pkgutil
import shutil
import sys
import timeit
from collections.abc import Sequence
from pathlib import Path

import psutil

from common.repro.cli.plan import Job
from common.repro.errors import SettingError
from common.repro.needs import Needs, Work
from common.repro.progress import duration
from common.repro.publishing.parameters import Parameters
from common.repro.running.workers import use_gpu
from common.repro.settings import devices, profiles
from common.repro.settings.options import Options
from common.repro.store.tasks import isolated

_PROCESS_BYTES = 0.8e9  # Python with torch and the plotting packages
_RESULTS_BYTES = 1e8


class Forecast:
    def __init__(self, job: Job, profile: str, options: Options) -> None:
        self.name, self._options = job.path.stem, options
        self.device, self._gpus = devices.resolve("cpu" if options.scheduler else options.device)
        declared = profiles.read_parameters(self.name)
        parameters = Parameters(profiles.resolve(declared, profile, job.overrides), declared)
        self.needs = _ask(self.name, parameters, options.data_dir, self.device)
        self._results = sum(work.runs * work.result_bytes for work in self.needs.work)

    def on_gpu(self, work: Work) -> bool:
        return work.on_device and self.device != "cpu"

    def at_once(self, work: Work) -> int:
        gpus = (len(self._gpus) or 1) if self.on_gpu(work) else 0
        return max(1, min(work.runs, self._options.at_once(gpus)))

    def host_bytes(self, alone: bool = False) -> float:
        def each(work: Work) -> float:
            own = _PROCESS_BYTES + work.host_bytes + (0 if self.on_gpu(work) else work.device_bytes)
            return own * (1 if alone else self.at_once(work))

        return _PROCESS_BYTES + self._results + max(map(each, self.needs.work), default=0)

    def device_bytes(self) -> float:
        """On the GPU that takes the most runs."""
        works, gpus = filter(self.on_gpu, self.needs.work), len(self._gpus) or 1
        return max((w.device_bytes * math.ceil(self.at_once(w) / gpus) for w in works), default=0)

    def disk_bytes(self) -> float:
        """A checkpoint is written beside the one that it replaces."""
        saved = [2 * work.checkpoint_bytes * self.at_once(work) for work in self.needs.work]
        return _RESULTS_BYTES + self._results + self.needs.download_bytes + max(saved, default=0)

    def obstacles(self) -> list[str]:
        """What the machine lacks. The host's memory counts one run, and a GPU's all of its own."""
        import torch

        folder, memory = self._options.results_dir, psutil.virtual_memory().total
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        cards = [torch.cuda.get_device_properties(index).total_memory for index in self._gpus]
        limits = {
            "memory": (self.host_bytes(alone=True), memory),
            "GPU memory": (self.device_bytes(), min(cards, default=memory)),
            "disk": (self.disk_bytes(), shutil.disk_usage(existing).free),
        }
        return [
            f"it needs about {_gb(need)} of {what}, and there is {_gb(have)}"
            + " (fewer --jobs need less)" * (what == "GPU memory" and bool(self._options.jobs))
            for what, (need, have) in limits.items()
            if need > have
        ]

    def seconds(self, work: Work) -> float:
        """Of a long loop, from a few of its steps."""
        import torch

        def step() -> None:
            take_step()
            if torch.cuda.is_initialized():
                torch.cuda.synchronize()
            elif torch.backends.mps.is_available():
                torch.mps.synchronize()

        if not work.start:
            return 0
        if self._gpus:
            use_gpu(self._gpus[0])
        with isolated(0):
            take_step = work.start()
            step()  # the first loads kernels and allocates
            count, seconds = timeit.Timer(step).autorange()
        return seconds / count * work.runs * work.steps / self.at_once(work)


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
    return ask(parameters, data_dir, device)


def check(jobs: Sequence[Job], profile: str, options: Options) -> None:
    """Fetch the data, and refuse what cannot finish, before the first notebook starts."""
    forecasts = [Forecast(job, profile, options) for job in jobs]
    for each in forecasts:
        if problems := [*each.needs.missing, *([] if options.scheduler else each.obstacles())]:
            raise SettingError(f"{each.name}: {'; '.join(problems)}")
        if not options.scheduler and each.host_bytes() > psutil.virtual_memory().total:
            print(f"{each.name} may need {_gb(each.host_bytes())}: lower --jobs", file=sys.stderr)
    for fetch in [fetch for each in forecasts for fetch in each.needs.fetch]:
        fetch()
    if profile == "paper":
        print("The paper profile can take days. --dry-run estimates it for this machine.")


def dry_run(jobs: Sequence[Job], profile: str, options: Options) -> bool:
    """Print each notebook's needs, and tell whether nothing stands in the way."""
    total, clear = 0.0, True
    if options.scheduler:
        print("These figures are for this machine's CPU, and not for the cluster's workers.\n")
    for job in jobs:
        print(job.path.stem, flush=True)
        forecast = Forecast(job, profile, options)
        needs, obstacles = forecast.needs, forecast.obstacles()
        if needs != Needs():
            _show("data", *([*needs.missing, *needs.downloads] or ["nothing is missing"]))
            _show("memory", f"about {_gb(forecast.host_bytes())} on the host")
            if size := forecast.device_bytes():
                _show("memory", f"about {_gb(size)} on the device")
            _show("disk", f"about {_gb(forecast.disk_bytes())}")
        _show("PROBLEM", *obstacles)
        total += (seconds := 0 if obstacles else sum(map(forecast.seconds, needs.work)))
        loops = ", ".join(dict.fromkeys(work.label for work in needs.work if work.start))
        _show(
            "time", f"up to about {duration(seconds)} for {loops}" if seconds else "not estimated"
        )
        print()
        clear = clear and not (needs.missing or obstacles)
    if total:
        print(
            f"In all, up to about {duration(total)} for the loops that are named above. Runs "
            "that converge or diverge end sooner, and those that are cached take no time."
        )
    return clear


def _show(label: str, *texts: str) -> None:
    for text in texts:
        print(f"  {label:8}{text}", flush=True)


def _gb(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
