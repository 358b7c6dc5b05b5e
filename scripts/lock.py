"""Rewrite requirements.lock and environment.yml from pyproject.toml and what is installed.

Install or upgrade in .venv with every extra, then run: .venv/bin/python scripts/lock.py
"""

import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
CHOSEN_BY_TORCH = ("nvidia", "cuda", "triton")
# Needed only on macOS or by another Python, so perhaps not installed here. They keep their pins.
ELSEWHERE = {"appnope", "aiohttp", "aiohappyeyeballs", "aiosignal", "frozenlist", "multidict"}
ELSEWHERE |= {"propcache", "yarl", "importlib-metadata", "lazy-importer", "zipp", "overrides"}
MARKERS = {"soupsieve": '; python_full_version >= "3.11.5"'}  # older ones need an older release

LOCK = """\
# The versions that run_all.sh installs, for Python 3.11 to 3.13. pip reads this file as
# constraints, so it installs only what the platform needs. torch chooses its own CUDA libraries.
"""
CONDA = """\
# With conda instead of .venv: conda env create -f environment.yml
name: saddlebook
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --constraint requirements.lock
      - --editable .[test]
"""


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    wanted = [Requirement(text) for group in groups for text in group]
    lock = ROOT / "requirements.lock"
    earlier = [line.partition("==") for line in lock.read_text().splitlines()]
    pins = {name: version for name, _, version in earlier if name in ELSEWHERE}
    pins |= installed_versions([each for each in wanted if each.name != project["name"]])
    lines = [f"{name}=={pins[name]}{MARKERS.get(name, '')}\n" for name in sorted(pins)]
    lock.write_text(LOCK + "".join(lines))
    lines = [f"      - {text}\n" for text in project["dependencies"]]
    (ROOT / "environment.yml").write_text(CONDA + "".join(lines))


def installed_versions(wanted: list[Requirement]) -> dict[str, str]:
    """The versions of the wanted packages, and of all that they need."""
    versions, seen = {}, set()
    while wanted:
        requirement = wanted.pop()
        name, extras = str(canonicalize_name(requirement.name)), ("", *sorted(requirement.extras))
        if (name, extras) in seen or name.startswith(CHOSEN_BY_TORCH):
            continue
        seen.add((name, extras))
        try:
            package = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            sys.exit(f"{name} is not installed: pip install -e '.[test,benchmarks]'")
        versions[name] = package.version
        wanted += [
            need
            for need in map(Requirement, package.requires or [])
            if not need.marker or any(need.marker.evaluate({"extra": each}) for each in extras)
        ]
    return versions


if __name__ == "__main__":
    main()
