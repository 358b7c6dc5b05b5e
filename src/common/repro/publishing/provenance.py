"""The code, packages and hardware behind a run. Nothing here names the machine or its folders."""

import functools
import importlib.metadata
import json
import os
import platform
import re
import subprocess
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil

from common.repro.settings.project import checkout, notebooks_dir
from common.repro.store.sources import installed_version

_PACKAGES = ("saddlebook", "torch", "torchvision", "numpy", "scipy", "pandas", "matplotlib")


def provenance(device: str, notebook: str) -> dict[str, Any]:
    changes = _git("status", "--porcelain", "--", "src", "notebooks/profiles")
    return {
        "commit": _git("rev-parse", "HEAD") if checkout() else _installed_commit(),
        "code_differs_from_commit": None if changes is None else bool(changes) or _edited(notebook),
        "versions": {
            "python": platform.python_version(),
            **{package: installed_version(package) for package in _PACKAGES},
        },
        "hardware": hardware(device),
    }


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def hardware(device: str) -> dict[str, Any]:
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cores": os.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30),
        "device": _device_name(device),
    }


def _edited(notebook: str) -> bool:
    """Whether the notebook's saved code, whatever its outputs, differs from the commit's."""

    def code(text: str | bytes) -> list[str]:
        cells = json.loads(text)["cells"]
        return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]

    try:
        committed = code(_git("show", f"HEAD:notebooks/{notebook}.ipynb") or "")
        return committed != code((notebooks_dir() / f"{notebook}.ipynb").read_bytes())
    except (OSError, ValueError):  # one of the two is missing
        return True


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
        output = subprocess.run(command, capture_output=True, check=True).stdout
        return output.decode(errors="replace").strip()
    except (OSError, subprocess.CalledProcessError):
        return None


@functools.cache
def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return model[1] if model else platform.processor()


def _device_name(device: str) -> str:
    if not device.startswith("cuda"):
        return device
    import torch

    return torch.cuda.get_device_name(device) if torch.cuda.is_available() else device
