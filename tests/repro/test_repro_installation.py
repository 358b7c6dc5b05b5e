"""The files that set up an environment agree, and the setup script mends what it finds."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_environment_yml_is_in_step_with_pyproject():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert pip["pip"][:2] == ["--constraint requirements.lock", "--editable .[test]"]
    assert pip["pip"][2:] == PROJECT["dependencies"]
    assert python.startswith(f"python{PROJECT['requires-python']}")


def test_every_dependency_is_pinned():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    for text in [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["test"]]:
        wanted = Requirement(text)
        assert versions[canonicalize_name(wanted.name)] in wanted.specifier
    assert not any(pin.url or pin.name.startswith(("nvidia", "cuda", "triton")) for pin in pins)


@pytest.fixture
def clone(tmp_path):
    folder = tmp_path / "my clone"
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    for name in ("run_all.sh", "pyproject.toml", "requirements.lock"):
        shutil.copy(ROOT / name, folder)
    return folder


def write_program(path, line):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)


def test_run_all_works_through_a_link_from_another_folder(clone, tmp_path):
    write_program(tmp_path / "python", 'echo "$1"')
    write_program(clone / ".venv/bin/saddlebook", 'pwd -P; printf "%s\\n" "$@"; exit 3')
    (tmp_path / "link").symlink_to(clone / "run_all.sh")
    environment = {"PATH": os.environ["PATH"], "PYTHON": str(tmp_path / "python")}
    command = ["./link", "--results-dir", "a b"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    script = str(clone / "scripts/make_venv.py")
    assert done.stdout.splitlines() == [script, str(tmp_path), "run", "--results-dir", "a b"]
    assert done.returncode == 3


def test_the_environment_is_made_once_and_mended_when_needed(clone, monkeypatch):
    spec = importlib.util.spec_from_file_location("make_venv", clone / "scripts/make_venv.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    package = clone / ".venv/lib/python3/site-packages/torch.dist-info"
    calls = []

    def stand_in_for_venv_and_pip(_python, _flag, module, *_):
        calls.append(module)
        if module == "venv":
            write_program(clone / ".venv/bin/python", f"echo Python {sys.version.split()[0]}")
            write_program(clone / ".venv/bin/pip", f"echo 'pip from {clone}/.venv/lib'")
        elif not package.exists():
            package.mkdir(parents=True)
            (package / "RECORD").touch()

    def set_up():
        calls.clear()
        script.main()
        assert (package / "RECORD").exists()
        return calls

    monkeypatch.setattr(script, "run", stand_in_for_venv_and_pip)
    assert set_up() == ["venv", "pip"]
    assert set_up() == []
    (clone / "requirements.lock").write_text("torch==99\n")
    assert set_up() == ["pip"]
    shutil.rmtree(package)
    assert set_up() == ["pip"]
    script.STAMP.unlink()
    (package / "RECORD").unlink()
    assert set_up() == ["pip"]
    (clone / ".venv/bin/python").unlink()
    assert set_up() == ["venv", "pip"]
