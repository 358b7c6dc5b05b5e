"""Cells that are run out of order."""

from types import SimpleNamespace

import pytest
from IPython.core.events import EventManager, available_events

from common.repro import kernel

SETTINGS = "profile, overrides = None, {}"
SETUP = "from common.repro import Notebook\nnb = Notebook('01_a', profile, overrides)"
TABLE = "import pandas as pd\nnb.table(pd.DataFrame({'a': [1]}), 'p_table1', caption='')"
LAST = "nb.finish()"


@pytest.fixture
def run(add_notebook, monkeypatch):
    add_notebook("01_a")
    shell = SimpleNamespace(user_ns={}, events=EventManager(None, available_events))
    monkeypatch.setattr(kernel, "get_ipython", lambda: shell)
    monkeypatch.setattr(kernel, "_drawn_by", {})

    def run_cells(*cells):
        for cell in cells:
            shell.events.trigger("pre_run_cell", SimpleNamespace(cell_id=cell, raw_cell=cell))
            exec(cell, shell.user_ns)

    return run_cells


def test_finishing_after_only_the_setup_names_the_cells_to_run(run, project):
    run(SETTINGS, SETUP, TABLE, LAST, LAST)
    with pytest.raises(ValueError, match=r"have not been run .*`import pandas as pd`"):
        run(SETUP, LAST)
    assert (project / "results/smoke/tables/p_table1.csv").exists()
    run(TABLE, LAST)


@pytest.mark.parametrize(
    "edit", ["overrides = {'lr': 1}", "overrides['lr'] = 1", "profile = 'gpu'"]
)
def test_a_changed_setting_says_that_it_waits_for_the_setup(run, edit):
    run(SETTINGS, SETUP)
    with pytest.warns(UserWarning, match="takes effect only when"):
        run(edit, TABLE)
