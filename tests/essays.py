"""What a reader does to a notebook after Run All. nbval runs these in the notebook's own kernel."""

import linecache
import re
import tempfile
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from unittest import mock

import nbformat
from matplotlib.text import Text

from common.repro.publishing import figures

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# With the line `# "Mine": ...` of the line-up switched on, these must name the method.
MUST_SHOW = {
    "02_bilinear": "gdaam_fig04 gdaam_fig05 gdaam_bilinear_steps zhangyu_fig01",
    "03_1d_functions": "gdaam_fig01 gdaam_fig09 gdaam_fig14 gdaam_basins gdaam_points_reached",
    "04_density_estimation": "gdaam_fig15 gdaam_fig16 gdaam_density_curves gdaam_density_scores "
    "zhangyu_ring_curves zhangyu_ring_scores",
    "06_robust_training": "gdaam_robust_losses gdaam_table2 gdaam_robust_protocols "
    "ours_robust_mixing",
    "07_cgd": "cgd_fig02 cgd_fig03 cgd_fig04 cgd_fig05 cgd_fig06 cgd_fig07 cgd_mode_balance "
    "cgd_gan_radius cgd_gan_outcomes cgd_covariance_speedup",
    "08_head_to_head": "race_profiles race_costs race_outcomes race_step_sizes race_large_game "
    "race_median_regression race_reflected race_own_game race_summary",
    "09_in_practice": "race_training race_training_curves race_against_adam "
    "race_training_settings race_samples_digits",
}


def cells(path, kind="code"):
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def solutions(path):
    folded = re.findall(r"<details>.*?</details>", "\n".join(cells(path, "markdown")), re.DOTALL)
    return re.findall(r"^```python\n(.*?)^```", "\n".join(folded), re.DOTALL | re.MULTILINE)


def checks(path):
    """The functions of this module that apply to a notebook."""
    wanted = {
        "the_solutions_run": solutions(path),
        "the_cells_run_again_backwards": path.stem == "03_1d_functions",  # the quickest
        "the_runs_agree_with_their_records": path.stem != "00_start_here",  # it has no runs
        "an_added_method_is_shown_and_changes_no_verdict": path.stem in MUST_SHOW,
    }
    return [name for name, applies in wanted.items() if applies]


def the_solutions_run(path, namespace):
    for solution in solutions(path):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            exec(solution, dict(namespace))


def the_cells_run_again_backwards(path, namespace):
    nb = namespace["nb"]

    def results():
        tables = {name: data for name, data in nb._files.items() if name.startswith("tables")}
        return tables, dict(nb._claims), nb._found

    before = results()
    setup = next(k for k, cell in enumerate(cells(path)) if "Notebook(" in cell)
    _run(reversed(cells(path)[setup + 1 :]), namespace)
    assert results() == before


def the_runs_agree_with_their_records(path, namespace):
    """--verify, on the runs that have just been cached."""
    checked = {"__name__": "__main__"}
    _run(
        [c.replace("options = {}", 'options = {"records": "verify"}') for c in cells(path)], checked
    )
    store = checked["nb"]._store
    advice = "run ./run_all.sh --verify --record, and then --profile smoke --record"
    assert store.checks and [c.difference for c in store.checks.values() if c.difference] == []
    assert {answer.source for answer in store.answers} == {"recorded"}, advice


def an_added_method_is_shown_and_changes_no_verdict(path, namespace):
    mine = {"__name__": "__main__"}
    _run([cell.replace('# "Mine":', '"Mine":') for cell in cells(path)], mine)
    files = mine["nb"]._files
    for name in MUST_SHOW[Path(path).stem].split():
        assert b"Mine" in files.get(f"figures/{name}.png", files.get(f"tables/{name}.csv")), name
    assert mine["nb"]._claims == namespace["nb"]._claims


def _run(sources, namespace):
    """Run cells unseen, and keep of each figure only its words, which is far quicker."""

    def words(figure, *_):
        text = " ".join(each.get_text() for each in figure.findobj(Text))
        return dict.fromkeys(["png", "pdf"], text.encode())

    with (
        mock.patch.object(figures, "render", words),
        mock.patch("common.repro.publishing.draft.display"),
        mock.patch("common.repro.Notebook.finish"),
        redirect_stdout(StringIO()),
    ):
        for source in sources:
            name = f"<cell {hash(source)}>"  # a cell's functions are named by their source
            linecache.cache[name] = len(source), None, f"{source}\n".splitlines(keepends=True), name
            exec(compile(source, name, "exec"), namespace)
