from pathlib import Path

import pytest

from common.repro.cli import main
from common.repro.cli.forecast import Forecast
from common.repro.cli.plan import plan
from common.repro.settings.options import Options


def test_every_notebook_has_a_dry_run_and_the_training_loops_a_time(capsys):
    assert main(["run", "--dry-run", "--profile", "smoke"]) == 0
    said = {part[:2]: part for part in capsys.readouterr().out.split("\n\n")}
    assert {path.name[:2] for path in Path(__file__).parents[2].glob("notebooks/*.ipynb")} < {*said}
    assert all("up to about" in said[number] for number in ("04", "05", "06", "07"))


def test_the_paper_profiles_tables_and_data_are_foreseen(tmp_path):
    options = Options.checked(data_dir=tmp_path, device="cpu")
    needs = Forecast(plan(["05"], [])[0], "paper", options).needs
    largest = max(work.checkpoint_bytes - work.result_bytes for work in needs.work)
    assert largest == pytest.approx(14.1e9, rel=0.06)
    kept = sum(work.runs * work.result_bytes for work in needs.work)
    assert kept == pytest.approx(20 * 4 * (30 * 4.3e6 + 15 * 6.7e6), rel=0.02)  # 20 checks a run
    assert [text.split()[0] for text in needs.downloads] == ["celeba", "cifar10", "Inception's"]
    assert not any(tmp_path.iterdir())


def test_the_gpu_profile_needs_no_celeba(tmp_path):
    options = Options.checked(data_dir=tmp_path, device="cpu")
    needs = Forecast(plan(["05"], [])[0], "gpu", options).needs
    assert [text.split()[0] for text in needs.downloads] == ["cifar10", "Inception's"]
