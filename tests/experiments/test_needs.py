from pathlib import Path

import pytest

from common.repro.cli import main
from common.repro.cli.forecast import Forecast
from common.repro.cli.plan import plan
from common.repro.settings.options import Options


def test_every_notebook_has_a_forecast(capsys):
    assert main(["run", "--dry-run", "--profile", "smoke"]) == 0
    notebooks = len(list(Path(__file__).parents[2].glob("notebooks/*.ipynb")))
    out = capsys.readouterr().out
    assert out.count("nothing is missing") + out.count("has no `needs`") == notebooks


def test_the_paper_profiles_tables_and_data_are_foreseen(tmp_path):
    options = Options.checked(data_dir=tmp_path, device="cpu")
    needs = Forecast.of(plan(["05"], [])[0], "paper", options).needs
    largest = max(work.checkpoint_bytes for work in needs.work)
    assert largest == pytest.approx(14.1e9, rel=0.06)
    assert [text.split()[0] for text in needs.downloads] == ["celeba", "cifar10", "Inception's"]
    assert not any(tmp_path.iterdir())
