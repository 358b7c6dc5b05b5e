import shlex
import subprocess
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from common.repro import Notebook
from common.repro.cli.plan import plan
from common.repro.publishing.report import write_index, write_notebook_page
from common.repro.publishing.results import Results
from common.repro.publishing.tables import Table

ROOT = Path(__file__).parents[3]
TEXT = '=<script>alert("&")</script> | *x* $y$'
PAPERS = """
[later]
name = "Later"
title = "Listed first"
[early]
name = "Early"
title = "Listed second"
"""


def read(page):
    return BeautifulSoup(page.read_text(), "html.parser")


def linked_files(page, anchors=False):
    """Every file that can be reached from a page, none of whose links may be broken."""
    reached, pages = {page}, [page]
    for current in pages:
        soup = read(current)
        assert not soup.select("script")
        for tag in soup.select("[href], [src]"):
            url = urlsplit(tag.get("href") or tag["src"])
            if url.scheme:
                assert tag.name == "a" or url.scheme == "data", f"{current} needs the network"
                continue
            target = (current.parent / unquote(url.path)).resolve() if url.path else current
            assert target.is_file(), f"{current}: {tag}"
            if url.fragment and (anchors or target.parent == page.parent):
                assert f'id="{unquote(url.fragment)}"' in target.read_text(), f"{current}: {tag}"
            pages += [target] * (target.suffix == ".html" and target not in reached)
            reached.add(target)
    return reached


@pytest.fixture
def results(project, add_notebook):
    add_notebook("01_a")
    add_notebook("02_unrun")
    (project / "notebooks/papers.toml").write_text(PAPERS)
    nb = Notebook("01_a", None, {"seeds": 3})
    nb.figure(Figure(figsize=(1, 1)), "early_fig02", caption=TEXT, reduced="3 seeds of 5")
    for name in ("early_extra", "early_table10", "early_table9", "unlisted_race"):
        nb.table(pd.DataFrame({TEXT: [TEXT], "b": [1 / 3]}), name, caption="")
    for name, verdict in [("early-1", "holds"), ("early-2", "fails"), ("later-1", "holds")]:
        nb.claim(name, source="S", statement=name, printed=TEXT, measured=2, verdict=verdict)
    nb.finish()
    return Results(project / "results", "smoke")


def texts(page, selector):
    return [" ".join(tag.get_text().split()) for tag in read(page).select(selector)]


def test_the_report_opens_with_each_paper_and_has_a_page_for_it(results):
    assert texts(results.index, ".card li")[1:] == [
        "1 of its 2 claims hold as printed. 1 fails.",
        "What is wrong: 1 refuted.",
    ]
    assert texts(results.index, "nav a")[2:-1] == ["Later", "Early", "unlisted"]
    assert "No results here from 02_unrun." in texts(results.index, ".note")[0]
    early = results.folder / "paper_early.html"
    assert texts(early, "h3") == ["Figure 2", "Table 9", "Table 10", "Extra (table)"]
    assert texts(results.folder / "errata.html", ".claim p") == [
        "early-2. We measured: 2. Evidence: S"
    ]
    assert texts(early, "#claim-early-2 p")[1:3] == [f"The paper prints: {TEXT}", "This run: 2"]
    assert texts(early, "figcaption")[0].startswith(TEXT)
    assert texts(early, ".reduced") == ["Reduced run: 3 seeds of 5"]
    assert texts(results.folder / "paper_unlisted.html", "th, td") == [TEXT, "b", TEXT, "0.3333"]
    assert texts(results.folder / "runs.html", "td")[:3] == ["seeds", "3 (changed)", "5"]


def test_a_figure_stands_with_its_claims_and_a_command_that_gives_its_run(results, project):
    legend = '[early_fig02]\npaper = "It <b>rises</b>."\nclaims = "early-l*"'
    (project / "notebooks/exhibits.toml").write_text(legend)
    erratum = (
        'kind = "a misprint"\nclaims = "early-listed"\nprints = "<a>."\nwrong = "B."\nright = "C."'
    )
    (project / "notebooks/errata.toml").write_text(f"[slip]\n{erratum}")
    nb = Notebook("01_a", None, {"sizes": [3, 4], "loss": "wasserstein", "restart": False})
    nb.figure(Figure(figsize=(1, 1)), "early_fig02", caption="")
    sources = {"early-cited": "Figure 2b", "early-listed": "", "early-other": "Figure 21"}
    for id, source in sources.items():
        nb.claim(id, source=source, statement=id, measured=2, verdict="holds_corrected")
    nb.finish()
    page, figure = results.folder / "paper_early.html", "#figures-early_fig02"
    assert texts(page, f"{figure} > p")[0] == "In the paper: It <b>rises</b>."
    assert texts(page, f"{figure} .claim p > b") == ["early-cited", "early-listed"]
    assert texts(page, f"{figure} .claim small") == ["", "a misprint"]
    assert texts(page, "#claim-early-listed p")[1] == "<a>. B. C."
    assert "| a misprint | &lt;a&gt;. | B. | C. |" in (results.folder / "errata.md").read_text()
    words = shlex.split(texts(page, f"{figure} .command")[0])
    (job,) = plan(words[4:5], words[6::2])
    assert job.overrides == {"sizes": [3, 4], "loss": "wasserstein", "restart": False}


def test_open_claims_are_grouped_by_what_they_need(results, project):
    question = 'title = "Is it?"\nclaims = "early-a*"\nneeds = "a GPU"\ntext = "It is large."'
    (project / "notebooks/questions.toml").write_text(f"[large]\n{question}")
    nb = Notebook("01_a")
    for id in ("early-a1", "early-a2", "early-b"):
        nb.claim(id, source="S", statement=id, measured=2, verdict="inconclusive")
    nb.finish()
    assert texts(results.index, ".card li")[-1] == "What is open: 2 questions."
    assert texts(results.folder / "errata.html", "summary") == ["2 claims", "1 claim"]
    assert results.claims()[0]["explanation"] == "A verdict needs a GPU. It is large."


def test_a_solution_stays_folded_and_other_html_stays_text(results):
    prose = "<details><summary>Solution</summary>\n\n`x` <img src=y>\n\n</details>"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(prose)])
    write_notebook_page(results, "01_a", notebook)
    assert texts(results.page("01_a"), "details > *") == ["Solution", "x <img src=y>"]


def test_no_link_or_image_is_broken_even_after_files_are_lost(results):
    prose = r"$a_1 < b_2$, `$HOME$`, [a page](../docs/x.md) and $$\text{<b>} \arg x$$"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(prose)])
    write_notebook_page(results, "01_a", notebook)
    write_index(results)
    assert linked_files(results.index) == set(results.folder.rglob("[!.]*.*"))
    page = read(results.page("01_a"))
    assert [formula.get_text() for formula in page.select("math")] == ["a1<b2", "<b>argx"]
    assert page.code.get_text() == "$HOME$"

    for name in ("notebooks/01_a.html", "tables/early_extra.md", "tables/early_table9.tex"):
        (results.folder / name).unlink()
    (results.folder / "figures/early_fig02.png").write_text("damaged")
    write_index(results)
    assert results.folder / "figures/early_fig02.png" not in linked_files(results.index)
    assert (results.folder / "paper_early.html").read_text().count("missing or damaged") == 2


@pytest.mark.parametrize(
    "prose",
    ["so $a\n+ b$ is", "$ a + b $", "- it goes to\n\n  $$a\n  + b$$", "|f|\n|-|\n|$a + b$|"],
)
def test_a_formula_is_drawn_wherever_jupyter_draws_it(results, prose):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(prose)])
    write_notebook_page(results, "01_a", notebook)
    assert [each.get_text() for each in read(results.page("01_a")).select("math")] == ["a+b"]


def test_a_damaged_record_costs_the_report_but_not_the_run(results):
    manifest = results.folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"runs"', '"rums"'))
    with pytest.warns(UserWarning, match="there is no report"):
        Notebook("02_unrun").finish()
    assert list(results.entries()) == ["01_a", "02_unrun"]
    assert not results.index.exists()


@settings(max_examples=50)
@given(st.lists(st.text("a|\\&;lt<*`_ -"), min_size=1, max_size=3))
def test_a_table_is_read_back_as_it_was_shown(cells):
    table = Table.from_markdown(Table(cells, [cells], "| caption |").markdown())
    assert [table.header, *table.rows] == [[" ".join(cell.split()) for cell in cells]] * 2


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")
def test_committed_reports_are_whole_and_the_clone_is_small():
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    tracked = {path for name in listing.split("\0") if (path := ROOT / name).is_file()}
    assert sum(path.stat().st_size for path in tracked) < 30e6
    assert linked_files(ROOT / "results/published/index.html", anchors=True) <= tracked
