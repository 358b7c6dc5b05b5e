"""The files that set up an environment agree, and the setup script mends what it finds."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from common.repro.cli import main
from common.repro.settings.project import notebooks_dir, project_root

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_environment_yml_is_in_step_with_pyproject():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert pip["pip"] == ["--constraint requirements.lock", "--editable .[test]"]
    assert python.startswith(f"python{PROJECT['requires-python']}")


def test_every_dependency_is_pinned():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}
    groups = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
    for wanted in (Requirement(text) for group in groups for text in group):
        if wanted.name != PROJECT["name"]:
            assert versions[canonicalize_name(wanted.name)] in wanted.specifier
    assert not any(pin.url or pin.name.startswith(("nvidia", "cuda", "triton")) for pin in pins)


def test_the_citation_is_of_this_version_and_the_reports_papers():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    sections = tomllib.loads((ROOT / "notebooks/papers.toml").read_text())
    about = {section["title"]: section["about"] for section in sections.values()}
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
    assert len(citation["references"]) == 3
    for paper in citation["references"]:
        assert all(author["family-names"] in about[paper["title"]] for author in paper["authors"])


def test_a_wheel_brings_the_notebooks_and_the_reports_templates(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assert (tmp_path / "site/common/repro/publishing/report/style.css").exists()
    code = """
from common.repro import cli
from common.repro.cli import plan
from common.repro.settings import project
print(project.project_root(), *{job.path.parent for job in plan.plan([], [])}, sep="\\n")
print(cli.main(["run", "--store"]))
cli.main(["copy", "mine"])
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "SADDLEBOOK_ROOT": ""}
    command = [sys.executable, "-c", code]
    output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    packaged = tmp_path / "site/common/repro/notebooks"
    assert output.splitlines()[:3] == [str(tmp_path), str(packaged), "2"]
    for pattern in ("*.ipynb", "**/*.toml"):
        copied, original = (root.glob(f"notebooks/{pattern}") for root in (tmp_path / "mine", ROOT))
        assert {path.name for path in copied} == {path.name for path in original}


def test_a_copy_is_used_inside_its_folder_and_never_overwritten(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("SADDLEBOOK_ROOT")
    assert main(["copy", str(tmp_path)]) == 0
    monkeypatch.chdir(tmp_path / "notebooks")
    assert (project_root(), notebooks_dir()) == (tmp_path, tmp_path / "notebooks")
    edited = next(tmp_path.glob("notebooks/*.ipynb"))
    edited.write_text("mine")
    assert main(["copy", str(tmp_path)]) == 2
    assert f"{edited} differs" in capsys.readouterr().err
    assert edited.read_text() == "mine"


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


def test_the_scripts_run_where_git_checks_out_with_crlf(clone, tmp_path):
    shutil.copy(ROOT / ".gitattributes", clone)
    (copy := tmp_path / "copy").mkdir()
    for command in (["init"], ["add", "."], ["checkout-index", "--all", f"--prefix={copy}/"]):
        git = ["git", "-c", "core.autocrlf=true", *command]
        subprocess.run(git, cwd=clone, check=True, capture_output=True)
    write_program(tmp_path / "env/bin/saddlebook", 'echo "$1"')
    environment = {"PATH": os.environ["PATH"], "SADDLEBOOK_ENV": str(tmp_path / "env")}
    assert subprocess.check_output([copy / "run_all.sh"], env=environment) == b"run\n"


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
    monkeypatch.setattr(script.fcntl, "flock", script.fcntl.lockf)  # as NFS does it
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


def test_a_users_own_environment_is_never_deleted(clone):
    package = clone / ".venv/lib/python3.14/site-packages/mine-1.dist-info"
    package.mkdir(parents=True)
    command = [sys.executable, clone / "scripts/make_venv.py"]
    no_index = os.environ | {"PIP_NO_INDEX": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=no_index)
    assert done.returncode == 1
    assert "SADDLEBOOK_ENV" in done.stderr
    assert package.exists()
