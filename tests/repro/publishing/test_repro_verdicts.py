"""Claims beside their rules and the published run, and the findings that rest on them."""

import json
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from matplotlib.figure import Figure

from common.repro import Notebook
from common.repro.cli import main
from common.repro.cli.execution import stored_copy
from common.repro.publishing.report import write_index, write_notebook_page
from common.repro.publishing.results import Results

ROOT = Path(__file__).parents[3]
FINDINGS = """
[both]
title = "Both <b>fail</b>"
text = "Text."
claims = { "p-thm1.1" = "fails", "p-b" = ["fails", "holds_corrected"] }
exhibits = ["p_table1", "p_absent"]
"""


@pytest.fixture
def run(project, add_notebook, monkeypatch):
    """Finish a notebook with claims {id: (verdict, rule)}; return its last output and report."""
    add_notebook("01_a")

    def finish(claims, profile="smoke", overrides=None, found=None, **options):
        nb = Notebook("01_a", profile, overrides, **options)
        nb.table(pd.DataFrame({"a": [1]}), "p_table1", caption="")
        for id, (verdict, rule) in claims.items():
            nb.claim(id, source="S", statement="It is so", measured=1, verdict=verdict, rule=rule)
        shown = []
        with monkeypatch.context() as patch:
            patch.setattr("common.repro.publishing.draft.display", shown.append)
            if found:
                nb.found(found[0], claims=found[1:])
            nb.finish()
        if profile == "overnight":
            shutil.copytree(
                *(project / "results" / name for name in (profile, "published")), dirs_exist_ok=True
            )
        output = "".join(each._repr_mimebundle_()["text/html"] for each in shown)
        pages = output, (nb._results.folder / "paper_p.html").read_text()
        return [BeautifulSoup(page, "html.parser") for page in pages]

    return finish


def texts(page, selector):
    return [tag.get_text() for tag in page.select(selector)]


def test_a_notebook_ends_with_its_rules_and_the_overnight_verdicts(run, tmp_path):
    claims = {"p-a": ("holds", "<i>x</i> < $1"), "p-b": ("fails", "New."), "p-c": ("holds", "")}
    output, _ = run(claims)
    assert "Rule: <i>x</i> < $1" in texts(output, "p")
    assert not output.select(".overnight")

    output, _ = run({"p-a": ("fails", claims["p-a"][1]), "p-b": ("holds", "Old.")}, "overnight")
    assert not output.select(".overnight")
    expected = {"at full size: fails", "at full size: holds by an earlier rule"}
    for output, report in (run(claims), run(claims, results_dir=tmp_path / "elsewhere")):
        assert set(texts(report, ".overnight")) == expected
        assert set(texts(output, ".overnight")) == {
            "At full size: fails.",
            "At full size: holds by an earlier rule.",
        }

    run({"p-c": ("holds", "")}, "overnight", {"seeds": 1})
    assert texts(run(claims)[0], ".overnight") == ["At full size: holds with changed parameters."]


def test_the_answer_comes_with_its_claims_and_the_others_are_folded(run, project):
    claims = {"p-a": ("holds", ""), "p-b": ("fails", ""), "p-c": ("not_run", "")}
    run(claims, "overnight", found=["It took 9 steps.", "p-b"])
    output, _ = run(claims, found=["It took\n  <2> steps.", "p-b"])
    manifest = json.loads((project / "results/smoke/manifest.json").read_text())
    assert manifest["notebooks"]["01_a"]["found"] == {
        "text": "It took <2> steps.",
        "claims": ["p-b"],
    }
    assert not output.select("details[open]")
    assert all(output.get_text().count(id) == 1 for id in claims)
    for hidden in output.select("style, details"):
        hidden.decompose()
    assert " ".join(output.get_text().split()) == (
        "It took <2> steps. The full-size run found: It took 9 steps. "
        "It is so (S) In this run: fails. At full size: fails."
    )
    with pytest.raises(ValueError, match="nearest is 'p-b'"):
        run(claims, found=["", "p-bb"])


def test_a_notebook_without_claims_shows_none(run):
    assert not run({})[0].get_text()


def test_a_published_folder_of_another_format_is_no_obstacle(run, project):
    run({"p-a": ("holds", "")}, "overnight")
    (project / "results/published/manifest.json").write_text('{"format": 2}')
    assert not run({"p-a": ("holds", "")})[0].select(".overnight")


def test_a_finding_is_shown_first_and_only_when_the_verdicts_support_it(run, project):
    (project / "notebooks/findings.toml").write_text(FINDINGS)
    claims = {"p-thm1.1": ("fails", "Old."), "p-b": ("holds_corrected", "")}
    _, report = run(claims, "overnight")
    assert texts(report, ".findings h3") == ["Both <b>fail</b>"]
    links = [link["href"].removeprefix("paper_p.html") for link in report.select(".findings a")]
    assert links == ["#claim-p-thm1.1", "#claim-p-b", "#tables-p_table1"]
    assert all(len(report.find_all(id=link[1:])) == 1 for link in links)
    for others in ({"p-b": ("inconclusive", "")}, {}):
        assert not run({"p-thm1.1": ("fails", "New."), **others}, "laptop")[1].select(
            ".findings li"
        )

    published = Results(project / "results", "published")
    published.amend("01_a", earlier_rules=["p-b"])
    write_index(published)
    assert "1 of the 2 verdicts were judged by an earlier rule" in published.index.read_text()


def test_a_paper_gets_its_answer_only_from_a_run_that_supports_it(run, project):
    (project / "notebooks/findings.toml").write_text(FINDINGS.replace("[both]", "[p]"))
    (published := project / "results/published/index.html").parent.mkdir(parents=True)
    published.touch()
    for verdict, answer in (("fails", "Both <b>fail</b> Text."), ("not_run", "decide 1 of the 2")):
        run({"p-thm1.1": ("fails", ""), "p-b": (verdict, "")})
        page = BeautifulSoup((project / "results/smoke/index.html").read_text(), "html.parser")
        assert answer in texts(page, ".answer")[0]
        assert page.select_one(".note a")["href"] == "../published/index.html"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"fails",', '"fail",', "nearest is 'fails'"),
        ('"p-thm1.1"', "p-thm1.1", "in quotes"),
        ("claims", "clams", "the claims that it rests on"),
        ("exhibits", "exibits", "nearest is 'exhibits'"),
    ],
)
def test_faulty_findings_stop_a_run_at_once(project, add_notebook, capsys, old, new, message):
    add_notebook("01_a")
    (project / "notebooks/findings.toml").write_text(FINDINGS.replace(old, new))
    assert main(["run"]) == 2
    assert message in capsys.readouterr().err


def test_a_link_to_a_notebook_leads_to_its_page_while_it_has_one(run, project):
    results = Results(project / "results", "smoke")
    tour = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell("[next](01_a.ipynb)")])
    for name in ("00_tour", "01_a"):
        write_notebook_page(results, name, tour)
    write_index(results)
    assert 'href="01_a.html">next' in results.page("00_tour").read_text()
    run({})  # as from JupyterLab, which leaves no page
    assert "01_a.html" not in results.page("00_tour").read_text()


def test_what_is_published_has_no_pdf_and_links_to_none(project, add_notebook):
    add_notebook("01_a")
    nb = Notebook("01_a", "smoke")
    nb.figure(Figure(figsize=(1, 1)), "p_fig01", caption="")
    nb.finish()
    drawn, published = (Results(project / "results", name) for name in ("smoke", "published"))
    write_notebook_page(drawn, "01_a", nbformat.v4.new_notebook())
    published.take_over(drawn, "01_a")
    write_index(published)
    for results, kinds in ((drawn, {".png", ".pdf"}), (published, {".png"})):
        page = BeautifulSoup((results.folder / "paper_p.html").read_text(), "html.parser")
        linked = {results.folder / link["href"] for link in page.select("figure a[href^=figures]")}
        assert linked == set(results.folder.glob("figures/*"))
        assert {path.suffix for path in linked} == kinds


def test_a_still_picture_stands_in_for_a_widget():
    view = {"application/vnd.jupyter.widget-view+json": {"model_id": "a"}, "image/png": "AAAA"}
    cell = nbformat.v4.new_code_cell(outputs=[nbformat.v4.new_output("display_data", view)])
    executed = nbformat.v4.new_notebook(cells=[cell], metadata={"widgets": {}})
    stored = stored_copy(executed, executed, {})
    assert stored.cells[0].outputs[0].data == {"image/png": "AAAA"}
    assert "widgets" not in stored.metadata
