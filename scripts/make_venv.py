"""Make .venv from the pinned versions, or mend it. Quick when there is nothing to do."""

from __future__ import annotations  # an old Python must get as far as finding a newer one

import fcntl
import hashlib
import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
STAMP = VENV / "installed.sha256"
VERSIONS = ("3.13", "3.12", "3.11")


def main() -> None:
    if is_ready():  # without the lock, so that a finished checkout may be read-only
        return
    with (ROOT / ".lock").open("w") as lock:  # NFS locks only a file that is open for writing
        fcntl.flock(lock, fcntl.LOCK_EX)  # two first runs take turns
        if is_ready():
            return
        refuse_an_old_mac()
        if not is_usable():
            refuse_to_replace_a_users_own()
            python = find_python()
            print(f"Making {VENV}. This takes some minutes and up to 7 GB.", flush=True)
            shutil.rmtree(VENV, ignore_errors=True)
            run(python, "-m", "venv", VENV)
            STAMP.touch()  # marks it as ours, even if the install is interrupted
        for package in packages():
            if not (package / "RECORD").exists():  # pip writes this last, so it was interrupted
                shutil.rmtree(package)
        pins = "requirements.lock"
        run(VENV / "bin/python", "-m", "pip", "install", "--constraint", pins, "-e", ".[test]")
        STAMP.write_text(state())


def is_ready() -> bool:
    return is_supported(VENV / "bin/python") and STAMP.exists() and STAMP.read_text() == state()


def refuse_an_old_mac() -> None:
    major = platform.mac_ver()[0].partition(".")[0]
    if major and (platform.machine() != "arm64" or int(major) < 14):
        sys.exit(
            "The pinned torch needs macOS 14 or later, and a Python built for Apple silicon; this "
            f"is macOS {major} on {platform.machine()}. On Apple silicon, `pip install '.[test]'` "
            "into an environment of your own picks an older torch: name it in $SADDLEBOOK_ENV. An "
            "Intel Mac has no torch new enough, so use a Linux container there."
        )


def refuse_to_replace_a_users_own() -> None:
    seeded = ("pip-", "setuptools-")
    if not STAMP.exists() and any(not package.name.startswith(seeded) for package in packages()):
        sys.exit(
            f"{VENV} was not made by these scripts, and has no pip or no Python 3.11 to 3.13. "
            f"Move it away, or use it as it is with SADDLEBOOK_ENV={shlex.quote(str(VENV))}."
        )


def state() -> str:
    """A hash of where the project is, what it asks for, and what is installed."""
    asked = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "requirements.lock")]
    return hashlib.sha256(repr([asked, packages()]).encode()).hexdigest()


def packages() -> list[Path]:
    return sorted(VENV.glob("lib/python*/site-packages/*.dist-info"))


def is_usable() -> bool:
    """Whether .venv has a Python and a pip of its own. A moved or copied one has not."""
    return is_supported(VENV / "bin/python") and str(VENV.resolve()) in output(
        VENV / "bin/pip", "-V"
    )


def is_supported(python: str | Path) -> bool:
    return output(python, "-V").startswith(tuple(f"Python {version}." for version in VERSIONS))


def find_python() -> str:
    for python in (sys.executable, *(f"python{version}" for version in VERSIONS)):
        if is_supported(python):
            return python
    sys.exit("Saddlebook needs Python 3.11, 3.12 or 3.13. Install one, or name it in $PYTHON.")


def output(*command: str | Path) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True).stdout
    except OSError:
        return ""


def run(*command: str | Path) -> None:
    if subprocess.run(command, cwd=ROOT).returncode:
        sys.exit(f"Could not set up {VENV}: see the error above. The same command tries again.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. The same command finishes the setup.")
