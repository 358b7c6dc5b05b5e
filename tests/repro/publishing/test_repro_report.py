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


def linked_files(page):
    """Every file that can be reached from a page, none of whose links may be broken."""
    reached, pages = {page}, [page]
    for current in pages:
        soup = read(current)
        assert not soup.select("script")
        for tag in soup.select("[href], [src]"):
            url = urlsplit(tag.get("href") or tag["src"])
            if url.scheme:
                assert tag.name == "a" or url.scheme == "data", f"{current} needs the network"
            elif not url.path:
                assert soup.find(id=unquote(url.fragment)), f"{current}: {tag}"
            elif (target := (current.parent / unquote(url.path)).resolve()) not in reached:
                assert target.is_file(), f"{current}: {tag}"
                reached.add(target)
                pages += [target] * (target.suffix == ".html")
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


def test_the_report_opens_with_verdicts_then_goes_paper_by_paper(results):
    page = read(results.index)

    def texts(selector):
        return [tag.get_text() for tag in page.select(selector)]

    assert texts(".card li") == ["1 holds", "1 holds", "1 fails"]
    assert texts("h2")[1:] == ["Listed first", "Listed second", "unlisted", "Notebooks and scale"]
    verdict, claim, printed, measured, _ = texts("main > details td")
    assert (verdict, claim[:7], printed, measured) == ("fails", "early-2", TEXT, "2")
    labels = texts("#paper-early figcaption b")
    assert labels == ["Figure 2.", "Table 9.", "Table 10.", "Extra (table)."]
    assert f"{TEXT}\nReduced run: 3 seeds of 5" in texts("figcaption")[0]
    assert texts("#paper-unlisted :is(th, td)") == [TEXT, "b", TEXT, "0.3333"]
    assert texts("#runs td")[:3] == ["seeds", "3 (changed)", "5"]
    assert "No results here from 02_unrun." in texts(".note")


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
    assert results.index.read_text().count("missing or damaged") == 2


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
    for index in tracked & set(ROOT.glob("results/*/index.html")):
        assert linked_files(index) <= tracked
