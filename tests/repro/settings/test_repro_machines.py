"""Machines that we do not have, and files as editors save them."""

import importlib.util
import platform
from pathlib import Path

import pytest
import torch

from common.repro.errors import SettingError
from common.repro.settings import devices, profiles


@pytest.fixture
def gpus(monkeypatch):
    def install(*capabilities):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(capabilities))
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(capabilities))
        monkeypatch.setattr(torch.cuda, "get_device_capability", capabilities.__getitem__)
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_100"])

    return install


def test_every_name_of_a_gpu_gives_runs_the_same_device(gpus):
    gpus((8, 0), (6, 1), (9, 0))
    found = [devices.resolve(name) for name in ("auto", "cuda", "cuda:0", "cpu")]
    assert found == [("cuda", [0, 2]), ("cuda", [0, 2]), ("cuda", [0]), ("cpu", [])]


def test_a_gpu_that_torch_cannot_use_is_explained(gpus, tmp_path, monkeypatch):
    program = tmp_path / "nvidia-smi"
    program.write_text("#!/bin/sh\necho 'Tesla V100, 535.104'")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    gpus()
    with pytest.raises(SettingError, match=r"Tesla V100 with driver 535\.104.*pip install"):
        devices.checked_device("cuda", here=True)
    gpus((8, 0))
    assert devices.gpu_trouble() is None


@pytest.mark.parametrize(
    ("version", "machine", "fits"),
    [
        ("13.6", "arm64", False),
        ("15.1", "x86_64", False),
        ("14.0", "arm64", True),
        ("", "x86_64", True),
    ],
)
def test_a_mac_that_the_lock_does_not_fit_is_told_before_the_install(
    version, machine, fits, monkeypatch
):
    spec = importlib.util.spec_from_file_location(
        "setup", Path(__file__).parents[3] / "scripts/make_venv.py"
    )
    spec.loader.exec_module(setup := importlib.util.module_from_spec(spec))
    monkeypatch.setattr(platform, "mac_ver", lambda: (version, (), ""))
    monkeypatch.setattr(platform, "machine", lambda: machine)
    if fits:
        assert setup.refuse_an_old_mac() is None
    else:
        with pytest.raises(SystemExit, match="macOS 14"):
            setup.refuse_an_old_mac()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252", "utf-16-le"])
def test_a_profile_in_any_encoding(project, encoding):
    text = '[lr]\r\nhelp = "café"\r\nsmoke = 0.5\r\n'
    (project / "notebooks/profiles/a.toml").write_bytes(text.encode(encoding))
    if encoding == "cp1252":
        with pytest.raises(SettingError, match=r"a\.toml.*as UTF-8"):
            profiles.read_parameters("a")
    else:
        assert profiles.read_parameters("a")["lr"].help == "café"


@pytest.mark.parametrize(
    "content", ["[lr]\rsmoke = 0.5\r".encode("utf-16"), "\ufeff\ufeff[lr]\nsmoke = 0.5".encode()]
)
def test_a_profile_with_old_line_ends_or_two_marks(project, content):
    (project / "notebooks/profiles/a.toml").write_bytes(content)
    assert profiles.read_parameters("a")["lr"].values["smoke"] == 0.5


@pytest.mark.parametrize("line", ["smoke =\u00a01", "smoke = \u22121", "help = \u201cstep\u201d"])
def test_a_pasted_character_is_located(project, line):
    (project / "notebooks/profiles/a.toml").write_text(f"[lr]\n{line}\n", encoding="utf-8")
    with pytest.raises(SettingError, match=r"a\.toml.*line 2, column.*pasted"):
        profiles.read_parameters("a")


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ('smoke = 1\nlaptop = "5"', 5),
        ('smoke = [1, "2"]', [1, 2]),
        ('smoke = true\nlaptop = "false"', False),
        ('min = 1\nsmoke = 1\nlaptop = "auto"', "auto"),
        ('smoke = "007"', "007"),
        ('choices = [8, 16]\nsmoke = "16"', 16),
        ("smoke = 1\nlaptop = 2.0", 2.0),
    ],
)
def test_text_in_a_profile_means_what_it_would_on_the_command_line(project, lines, expected):
    (project / "notebooks/profiles/a.toml").write_text(f"[n]\n{lines}")
    assert repr(profiles.read_parameters("a")["n"].values["paper"]) == repr(expected)


@pytest.mark.parametrize(
    "lines", ['min = 0\nsmoke = "1e-3"', 'min = "1"\nsmoke = 2', 'length = "1"\nsmoke = [2]']
)
def test_text_is_not_compared_with_a_limit(project, lines):
    (project / "notebooks/profiles/a.toml").write_text(f"[n]\n{lines}")
    with pytest.raises(SettingError, match=r"a\.toml: \[n\].*remove the quotes"):
        profiles.read_parameters("a")
