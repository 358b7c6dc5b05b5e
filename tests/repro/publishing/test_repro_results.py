import csv
import io
import json
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image
from scipy.stats import ttest_ind

from common.repro import Notebook, Verdict
from common.repro.errors import SettingError
from common.repro.publishing import figures, provenance
from common.repro.publishing.tables import Table


@pytest.fixture
def start(add_notebook):
    def start_notebook(name, *tables, measured="1", **overrides):
        add_notebook(name)
        nb = Notebook(name, None, overrides)
        for table in tables:
            nb.table(pd.DataFrame({"a": [measured]}), table, caption="")
        nb.claim(f"paper-{name}", source="", statement="=A1", measured=measured, verdict="holds")
        return nb

    return start_notebook


def published(project):
    folder = project / "results/smoke"
    return {path.name: path.read_bytes() for path in folder.rglob("*.*") if path.name != ".lock"}


def claims(project):
    return list(csv.DictReader(io.StringIO(published(project)["claims.csv"].decode())))


def test_a_notebook_replaces_only_its_own_results(project, start):
    start("02_b", "kept").finish()
    start("01_a", "dropped", "changed").finish()
    before = published(project)
    nb = start("01_a", "changed", measured="2", seeds=7, weights=project / "notebooks")
    nb.record_data("digits", "abc")
    assert published(project) == before
    nb.finish()

    after = published(project)
    stems = {name.partition(".")[0] for name in after}
    assert stems == {"kept", "changed", "claims", "manifest", "index", "runs", "errata"} | {
        f"paper_{key}" for key in ("kept", "changed", "paper")
    }
    assert [(row["id"], row["paper"], row["measured"]) for row in claims(project)] == [
        ("paper-01_a", "paper", "2"),
        ("paper-02_b", "paper", "1"),
    ]
    assert {row["statement"] for row in claims(project)} == {"'=A1"}
    records = json.loads(after["manifest.json"])["notebooks"]
    assert [record["parameters"]["seeds"] for record in records.values()] == [7, 2]
    assert records["01_a"]["data"] == {"digits": "abc"}
    assert str(project.parent) not in f"{after['manifest.json']} {nb.parameters}"


def test_a_very_long_claim_is_kept_whole(project, start):
    start("01_a", measured="1" * 200_000).finish()
    (project / "results/smoke/manifest.json").unlink()  # so that claims.csv is read
    start("02_b").finish()
    assert [len(row["measured"]) for row in claims(project)] == [200_000, 1]


SAVED_AGAIN = {
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "Windows' encoding": lambda text: text.encode("cp1252"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "a column renamed": lambda text: text.replace("verdict", "result").encode(),
    "a row cut short": lambda text: text.rpartition("holds")[0].encode(),
    "a title": lambda text: f"My verdicts\n{text}".encode(),
}


@pytest.mark.parametrize("save", [*SAVED_AGAIN.values(), lambda text: b""])
def test_verdicts_survive_whatever_is_done_to_claims_csv(project, start, save):
    start("01_a", measured="1 ± 2").finish()
    path = project / "results/smoke/claims.csv"
    path.write_bytes(save(path.read_text("utf-8")))
    start("02_b").finish()
    assert [row["measured"] for row in claims(project)] == ["1 ± 2", "1"]


@pytest.mark.parametrize("save", SAVED_AGAIN.values(), ids=SAVED_AGAIN)
def test_the_only_copy_of_verdicts_is_not_overwritten_if_it_cannot_be_read(project, start, save):
    start("01_a", measured="1 ± 2").finish()
    (path := project / "results/smoke/claims.csv").with_name("manifest.json").unlink()
    path.write_bytes(save(path.read_text("utf-8")))
    with pytest.raises(SettingError, match="with commas"):
        start("02_b")


def test_the_manifest_has_every_seed(project, start):
    nb = start("01_a")
    nb.run(lambda seed: 0, seed=np.int64(7))
    for seeds in ([1, 2], range(3, 5), np.array([5]), 99):  # the last is a count
        nb.run(lambda seeds: 0, seeds=seeds)
    nb.finish()
    record = json.loads(published(project)["manifest.json"])["notebooks"]["01_a"]
    assert record["seeds"] == [1, 2, 3, 4, 5, 7]


def test_an_edited_cell_is_a_local_change_and_a_stored_output_is_not(
    project, add_notebook, monkeypatch
):
    def differs(name="01_a"):
        return provenance.provenance("cpu", name)["code_differs_from_commit"]

    path = add_notebook("01_a", "rule = 1")
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Start"]):
        subprocess.run(["git", *command], cwd=project, check=True, capture_output=True)
    monkeypatch.setattr(provenance, "checkout", lambda: project)
    path.write_text(path.read_text().replace('"execution_count": null', '"execution_count": 1'))
    assert differs() is False
    path.write_text(path.read_text().replace("rule = 1", "rule = 2"))
    assert differs() is True
    shutil.copy(path, path.with_stem("02_new"))
    assert differs("02_new") is True


def test_notebooks_that_finish_together_lose_nothing(project, start):
    notebooks = [start(f"0{number}_n") for number in range(6)]
    with ThreadPoolExecutor() as threads:
        list(threads.map(Notebook.finish, notebooks))
    assert len(claims(project)) == 6
    assert len(json.loads(published(project)["manifest.json"])["notebooks"]) == 6


def test_a_full_disk_leaves_earlier_results_whole(project, start, fill_disk):
    start("01_a", "table").finish()
    before = published(project)
    fill_disk(after=4)
    with pytest.raises(OSError, match="No space left"):
        start("01_a", "table", measured="2").finish()
    assert published(project) == before


def test_a_damaged_manifest_is_rebuilt_and_a_newer_one_is_refused(project, start):
    start("01_a").finish()
    manifest = project / "results/smoke/manifest.json"
    manifest.write_text("{")
    with pytest.warns(UserWarning, match="damaged"):
        start("02_b").finish()
    assert len(claims(project)) == 2
    manifest.write_text('{"format": 2}')
    with pytest.raises(SettingError, match="format 2"):
        start("02_b")


def test_results_of_format_1_still_open_and_take_more(project, start):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/results1", project / "results/smoke")
    start("02_b").finish()
    assert [(row["id"], row["verdict"]) for row in claims(project)] == [
        ("paper-old", "holds_corrected"),
        ("paper-02_b", "holds"),
    ]
    page = published(project)["paper_paper.html"].decode()
    assert "<td>0.3333</td>" in page
    assert "Reduced run: 2 seeds of 5" in page


def test_mistakes_in_a_notebook_are_named(start):
    nb = start("01_a")
    with pytest.raises(AttributeError, match="nearest is 'seeds'"):
        _ = nb.parameters.seed
    with pytest.raises(AttributeError, match="overrides"):
        nb.parameters.seeds = 3
    with pytest.raises(ValueError, match="name must be"):
        nb.table(pd.DataFrame(), "../outside", caption="")
    with pytest.raises(ValueError, match="unknown verdict True"):
        nb.claim("paper-1", source="", statement="", measured="", verdict=True)
    with pytest.raises(SettingError, match="nearest is 'jobs'"):
        Notebook("01_a", job=2)
    with pytest.raises(SettingError, match="seeds must be at least 1"):
        Notebook("01_a", None, {"seeds": 0})


def test_a_reduced_table_says_so_in_every_format(project, start):
    nb = start("01_a")
    nb.table(pd.DataFrame({"a": [1]}), "small", caption="Caption.", reduced="2 seeds of 5")
    nb.finish()
    for suffix in ("csv", "md", "tex"):
        assert b"2 seeds of 5" in published(project)[f"small.{suffix}"]


def test_the_example_in_the_docs_runs(project):
    page = (Path(__file__).parents[3] / "docs/architecture.md").read_text()
    blocks = dict(re.findall(r"```(toml|py)\n(.*?)```", page, re.DOTALL))
    (project / "notebooks/profiles/20_spiral.toml").write_text(blocks["toml"])
    exec(blocks["py"], {"__name__": "__main__", "profile": None, "overrides": {}, "options": {}})
    assert [(row["measured"][-4:], row["verdict"]) for row in claims(project)] == [
        ("1.49", "holds")
    ]


def test_text_stays_text():
    text = "[a](b) <i>|x_1| & 5% $\\input"
    table = Table([text], [[text], ["=1+1"], ["-SUM(A1)"], ["-1.5 ± 0.2"], [-2]], text)
    cells = [row[0] for row in csv.reader(io.StringIO(table.csv()))]
    assert cells == [text, text, "'=1+1", "'-SUM(A1)", "-1.5 ± 0.2", "-2"]
    assert table.html().count("[a](b) &lt;i&gt;|x_1| &amp; 5% $\\input") == 3
    assert table.markdown().count(r"\[a\](b) &lt;i&gt;\|x\_1\| &amp; 5% \$\\input") == 3
    assert table.latex().count(r"x\_1| \& 5\% \${\textbackslash}input") == 3


@settings(max_examples=50)
@given(st.lists(st.text("=+-@\r\n\t ,;\"'a1", min_size=1), min_size=1, max_size=3))
def test_any_text_is_one_cell_of_a_csv_file_and_no_formula(texts):
    header, row = csv.reader(io.StringIO(Table(texts, [[*map(Path, texts)]]).csv(), newline=""))
    assert [cell.lstrip("'").split() for cell in header] == [t.lstrip("'").split() for t in texts]
    assert len(row) == len(texts)
    assert not any(cell.lstrip().startswith(("=", "@")) for cell in header + row)


def test_a_frame_keeps_its_labels_and_precision():
    frame = pd.DataFrame(
        {("score", "mean"): [1 / 3, np.nan], ("steps", ""): [123456789, 2]},
        index=pd.MultiIndex.from_tuples([("Adam", 1), ("Adam", 2)], names=["method", "seed"]),
    )
    table = Table.from_frame(frame, "")
    assert table.csv().splitlines() == [
        "method,seed,score / mean,steps",
        f"Adam,1,{1 / 3},123456789",
        "Adam,2,,2",
    ]
    assert "| Adam | 1 | 0.3333 | 123456789 |" in table.markdown()
    assert Table.from_frame(pd.DataFrame({"a": [1]}), "").header == ["a"]
    assert Table.from_frame(pd.DataFrame({"a": [1]}, index=[100]), "").rows == [[100, 1]]


def test_figure_files_are_repeatable_faithful_and_stamped():
    def render(stamp=None):
        figure = Figure(figsize=(2, 2))
        figure.subplots().scatter(*np.random.default_rng(0).normal(size=(2, 20_000)), c="#0173b2")
        return figures.render(figure, stamp)

    plain, stamped = render(), render("costs $1 or $\\2")
    assert plain == render()
    assert len(plain["pdf"]) < 60_000
    image, taller = (Image.open(io.BytesIO(files["png"])) for files in (plain, stamped))
    assert taller.height > image.height + 10
    commonest = sorted(image.convert("RGB").getcolors(10**6), reverse=True)[:2]
    assert {colour for _, colour in commonest} == {(255, 255, 255), (0x01, 0x73, 0xB2)}


def test_a_pdf_is_kept_only_if_it_is_whole_and_its_picture_unchanged(tmp_path):
    def render(height):
        figure = Figure(figsize=(2, 2))
        figure.subplots().plot([0, height])
        return figures.render(figure, None, tmp_path / "a.png")

    first = render(1)
    (tmp_path / "a.png").write_bytes(first["png"])
    (tmp_path / "a.pdf").write_bytes(b"marked" + first["pdf"])
    assert render(1)["pdf"].startswith(b"marked")
    assert render(2)["pdf"].startswith(b"%PDF")
    (tmp_path / "a.pdf").write_bytes(first["pdf"][:100])
    assert render(1) == first


@settings(max_examples=30)
@given(st.integers(0, 1000), st.integers(2, 6), st.integers(2, 6), st.floats(-4, 4))
def test_greater_is_welchs_test(seed, size_a, size_b, gap):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(gap, 1, size_a), rng.normal(0, 2, size_b)
    test = ttest_ind(a, b, equal_var=False)
    expected = (
        "inconclusive" if test.pvalue >= 0.05 else ("holds" if test.statistic > 0 else "fails")
    )
    assert Verdict.greater(a, b) == expected


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([9], [1, 2], "inconclusive"),
        ([9, np.nan], [1, 2], "inconclusive"),
        ([3, 3], [3, 3], "inconclusive"),
        ([25, 25], [20, 20], "holds"),
        ([1, 1, 1], [9, 9.1, 9.2], "fails"),
    ],
)
def test_greater_with_degenerate_samples(a, b, expected):
    assert Verdict.greater(a, b) == expected


@pytest.mark.parametrize("value", [[False], (x for x in [False]), np.nan, 0.3, "no", None])
def test_a_verdict_takes_only_booleans(value):
    with pytest.raises(TypeError, match="as_printed must be True or False"):
        Verdict.of(value)
    with pytest.raises(TypeError, match="corrected must be True or False"):
        Verdict.of(True, value)


@pytest.mark.parametrize("kind", [bool, np.bool_, np.array, torch.tensor])
def test_a_verdict_takes_any_kind_of_boolean(kind):
    pairs = [(True, False), (False, True), (False, False)]
    assert [Verdict.of(*map(kind, pair)) for pair in pairs] == ["holds", "holds_corrected", "fails"]
