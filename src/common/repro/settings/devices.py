"""Which devices there are, which one a name means, and why a GPU may be of no use."""

import re
import shutil
import subprocess
import sys

from common.repro.errors import SettingError, unknown


def available_devices() -> list[str]:
    """The torch devices of this machine, the fastest first."""
    import torch

    cuda = [f"cuda:{index}" for index in _usable_gpus()]
    mps = ["mps"] if torch.backends.mps.is_available() else []
    return [*(["cuda", *cuda] if cuda else []), *mps, "cpu"]


def _usable_gpus() -> list[int]:
    import torch

    if not torch.cuda.is_available():
        return []
    built_for = [
        int(found[1])
        for arch in torch.cuda.get_arch_list()
        if (found := re.match(r"sm_(\d+)", arch))
    ]
    capabilities = map(torch.cuda.get_device_capability, range(torch.cuda.device_count()))
    return [
        k
        for k, (major, minor) in enumerate(capabilities)
        if 10 * major + minor >= min(built_for, default=0)
    ]


def checked_device(name: str, here: bool) -> str:
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", name):
        raise unknown("device", name, ["auto", "cpu", "cuda", "mps"])
    if here and name not in ("auto", "cpu") and name not in (available := available_devices()):
        advice = gpu_trouble() or ""
        raise SettingError(
            f"this machine has no device {name!r}, only {', '.join(available)}. {advice}".strip()
        )
    return name


def resolve(name: str) -> tuple[str, list[int]]:
    """The kind of device that runs are given, and the GPUs that they may take.

    A run on any GPU is told "cuda", with that GPU made current, so all share their cached results.
    """
    kind, _, index = (available_devices()[0] if name == "auto" else name).partition(":")
    return kind, [] if kind != "cuda" else [int(index)] if index else _usable_gpus()


def gpu_trouble() -> str | None:
    """If the machine has an NVIDIA GPU that this torch cannot use, what to do about it."""
    if not (program := shutil.which("nvidia-smi")) or _usable_gpus():
        return None
    import torch

    query = [program, "--query-gpu=name,driver_version", "--format=csv,noheader"]
    answer = subprocess.run(query, capture_output=True, text=True)
    if answer.returncode or not answer.stdout.strip():
        return None
    name, _, driver = answer.stdout.splitlines()[0].rpartition(", ")
    build = f"is built for CUDA {torch.version.cuda}" if torch.version.cuda else "has no CUDA"
    return (
        f"The {name} with driver {driver} cannot be used. This torch {build}, and CUDA 13 needs "
        "driver 580 and compute capability 7.5. Unless $CUDA_VISIBLE_DEVICES hides it, update the "
        f"driver or install an older build: {sys.executable} -m pip install --force-reinstall "
        f"torch=={torch.__version__.partition('+')[0]} torchvision "
        "--index-url https://download.pytorch.org/whl/cu126"
    )
