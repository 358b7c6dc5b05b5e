"""Cells that are run out of order."""

import nbformat
import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from common.repro import kernel

SETTINGS = "profile, overrides = None, {}"
SETUP = "from common.repro import Notebook\nnb = Notebook('01_a', profile, overrides)"
RACE = "lineup = ['GDA']\nruns = {name: len(name) for name in lineup}"
TABLE = (
    "import pandas as pd\n"
    "nb.table(pd.DataFrame({'a': [runs[name] for name in lineup]}), 'p_table1', caption='')"
)
CLAIM = "nb.claim('p-a', source='', statement='', measured=1, verdict='holds')"
FOUND = "nb.found('It holds.', claims=['p-a'])"
LAST = "nb.finish()"
ALL = SETUP, RACE, TABLE, CLAIM, FOUND, LAST


@pytest.fixture(params=["with ids", "without ids"])
def restart(add_notebook, monkeypatch, capsys, tmp_path, request):
    """Start a shell, and give a function that runs cells in it and returns what the last said."""
    path = add_notebook("01_a", *ALL)
    ids = {cell.source: cell.id for cell in nbformat.read(path, 4).cells}
    monkeypatch.delenv("JPY_SESSION_NAME", raising=False)
    monkeypatch.setattr(InteractiveShell, "init_sys_modules", lambda self: None)
    monkeypatch.setattr("common.repro.publishing.draft.display", lambda *_, **__: None)
    settings = Config(HistoryManager={"enabled": False})

    def start():
        shell = InteractiveShell(ipython_dir=str(tmp_path), config=settings)
        monkeypatch.setattr(kernel, "get_ipython", lambda: shell)

        def run(*cells, edit=("", "")):
            for cell in cells:
                capsys.readouterr()
                id = ids.get(cell) if request.param == "with ids" else None
                shell.run_cell(cell.replace(*edit), cell_id=id)
            return "".join(capsys.readouterr())

        run(SETTINGS)
        return run

    return start


def saved(project):
    return {path: path.read_bytes() for path in (project / "results/smoke").rglob("*.*")}


@pytest.mark.parametrize("again", [[], [RACE, TABLE], [CLAIM, FOUND]])
def test_finishing_with_cells_left_out_keeps_the_earlier_results(restart, project, again):
    assert "verdicts are in" in restart()(*ALL, LAST)
    before, run = saved(project), restart()
    said = run(SETUP, *again, LAST)
    assert "Nothing is saved" in said and "Traceback" not in said and "are in" not in said
    assert (CLAIM in said) == (CLAIM not in again)
    assert saved(project) == before
    assert "verdicts are in" in run(*ALL[1:])


def test_a_cell_that_is_deleted_from_the_open_file_takes_its_results_along(
    restart, project, monkeypatch
):
    restart()(*ALL)
    copy = nbformat.read(project / "notebooks/01_a.ipynb", 4)
    copy.cells = [cell for cell in copy.cells if cell.source != TABLE]
    nbformat.write(copy, project / "copy.ipynb")
    monkeypatch.setenv("JPY_SESSION_NAME", str(project / "copy.ipynb"))
    assert "verdicts are in" in restart()(SETUP, RACE, CLAIM, FOUND, LAST)
    assert not (project / "results/smoke/tables/p_table1.csv").exists()


def test_a_cell_may_be_left_out_if_nothing_is_lost_by_it(restart):
    assert "verdicts are in" in restart()(SETUP, CLAIM, LAST)


def test_the_summary_after_only_the_setup_names_the_cells_to_run(restart):
    run = restart()
    said = run(*ALL, SETUP, FOUND)
    assert CLAIM in said and "unknown claim" not in said and "Traceback" not in said
    assert "nearest is 'p-a'" in run(RACE, TABLE, CLAIM, FOUND, edit=("['p-a']", "['p-aa']"))


def test_an_error_after_an_interrupted_cell_names_that_cell(restart):
    run = restart()
    run(*ALL, "def stop(): raise KeyboardInterrupt")
    assert "have not run" not in run(RACE, edit=("']", "', 'Mine']; stop()"))
    said = run(TABLE)
    assert "KeyError" in said and said.count("\n  lineup = ['GDA']\nRun them first") == 1
    run(RACE, edit=("']", "', 'Mine']"))
    said = run(TABLE, edit=("runs[", "rusn["))
    assert "NameError" in said and "have not run" not in said


@pytest.mark.parametrize(
    "edit", ["overrides = {'lr': 1}", "overrides['lr'] = 1", "profile = 'gpu'"]
)
def test_a_changed_setting_says_that_it_waits_for_the_setup(restart, edit):
    run = restart()
    run(SETUP, RACE)
    with pytest.warns(UserWarning, match="takes effect only when"):
        run(edit, TABLE)
