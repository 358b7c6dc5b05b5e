"""The code, packages and hardware behind a run. Nothing here names the machine or its folders."""

import importlib.metadata
import json
import os
import platform
import re
import subprocess
from pathlib import Path
from typing import Any

import psutil

from common.repro.dependencies import installed_version
from common.repro.project import checkout

_PACKAGES = ("saddlebook", "torch", "torchvision", "numpy", "scipy", "pandas", "matplotlib")


def provenance(device: str) -> dict[str, Any]:
    changes = _git("status", "--porcelain", "--", "src", "notebooks/profiles")
    return {
        "commit": _git("rev-parse", "HEAD") if checkout() else _installed_commit(),
        "code_differs_from_commit": None if changes is None else bool(changes),
        "versions": {
            "python": platform.python_version(),
            **{package: installed_version(package) for package in _PACKAGES},
        },
        "hardware": hardware(device),
    }


def hardware(device: str) -> dict[str, Any]:
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cores": os.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30),
        "device": _device_name(device),
    }


def _installed_commit() -> str | None:
    """The commit that pip noted, if it installed Saddlebook from a git URL."""
    origin = importlib.metadata.distribution("saddlebook").read_text("direct_url.json")
    return json.loads(origin or "{}").get("vcs_info", {}).get("commit_id")


def _git(*arguments: str) -> str | None:
    root = checkout()
    if not (root and (root / ".git").exists()):  # a repository further up is someone else's
        return None
    command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return model[1] if model else platform.processor()


def _device_name(device: str) -> str:
    if not device.startswith("cuda"):
        return device
    import torch

    return torch.cuda.get_device_name(device)
