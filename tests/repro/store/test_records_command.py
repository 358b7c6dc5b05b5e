"""--record, --from-records, --verify and --store, from end to end."""

import json

import nbformat
import pytest

from common.repro.cli import main
from common.repro.cli.lab import refresh_copies
from common.repro.cli.recorded import publish
from common.repro.publishing.results import Results

CELLS = """
from common.repro import Notebook, Verdict
nb = Notebook("01_a", profile, overrides, **options)
def double(x):
    return 2 * x
total = nb.run(double, x=sum(nb.parameters.sizes))
nb.claim("p-1", source="", statement="", measured=total, verdict=Verdict.HOLDS)
nb.finish()
"""


def test_recording_verifying_and_publishing(project, add_notebook, capsys):
    path = add_notebook("01_a", CELLS)
    add_notebook("02_unrecorded")
    source = path.read_bytes()
    assert main(["run", "--only", "01", "--profile", "laptop", "--record"]) == 0
    assert path.read_bytes() == source and not (project / "results/published").exists()

    assert main(["run", "--verify", "--only", "02"]) == 1
    assert main(["run", "--verify", "--store", "--only", "01"]) == 0
    out, err = capsys.readouterr()
    assert "Drawing 01_a at the laptop profile" in out and "1 computed again, and agree" in out
    assert "--only 02_unrecorded --record" in err
    published = Results(project / "results", "published")
    assert [row["measured"] for row in published.claims()] == ["2200"]
    assert "From records made on" in (published.folder / "runs.html").read_text()
    assert "come from records" in path.read_text() and published.page("01_a").exists()

    manifest = published.folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"laptop"', '"overnight"'))
    drawn = project / "results/recorded/manifest.json"
    drawn.write_text(drawn.read_text().replace('"2200"', '"7"').replace('rule": "', 'rule": "New'))
    publish(Results(project / "results", "recorded"), ["01_a"])
    assert [row["measured"] for row in published.claims()] == ["2200"]
    assert "1 of the 1 verdicts were judged by an earlier rule" in published.index.read_text()


@pytest.mark.parametrize(
    "flags", [["--record"], ["--force"], ["--dry-run"], ["--store", "--set", "lr=1"]]
)
def test_flags_that_contradict_drawing_are_refused(add_notebook, flags, capsys):
    add_notebook("01_a")
    assert main(["run", "--from-records", *flags]) == 2
    assert "records" in capsys.readouterr().err


def test_a_readers_copies_follow_the_originals_until_they_are_edited(project, add_notebook, capsys):
    folder = project / "my_notebooks"
    for name in ("01_read", "02_edited"):
        add_notebook(name, "old")
    refresh_copies(folder)
    for name, source in (("01_read", "old"), ("02_edited", "mine")):
        notebook = nbformat.read(folder / f"{name}.ipynb", 4)
        notebook.cells[-1].update(source=source, execution_count=7)
        nbformat.write(notebook, folder / f"{name}.ipynb")
        add_notebook(name, "new")
    refresh_copies(folder)
    last = [json.loads(path.read_text())["cells"][-1] for path in sorted(folder.glob("*.ipynb"))]
    assert [cell["source"] for cell in last] == [["new"], ["mine"]]
    assert "02_edited.ipynb is newer" in capsys.readouterr().out
