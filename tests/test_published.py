"""The committed records, report and notebooks are what the present code makes of each other."""

import shutil
from fnmatch import filter as matching
from pathlib import Path

import pytest

from common.repro.cli import main
from common.repro.publishing.report import contents, write_index
from common.repro.publishing.results import Results
from common.repro.settings.project import notebook_files
from common.repro.store import sources
from common.repro.store.records import Records
from common.repro.store.sweeps import NOT_CURRENT

RESULTS = Path(__file__).parents[1] / "results"
PUBLISHED = Results(RESULTS, "published")
RECORDS = Records(RESULTS)


@pytest.mark.parametrize("notebook", notebook_files())
def test_each_notebook_has_complete_records_and_shows_the_largest(notebook):
    profile = RECORDS.largest_profile(notebook)
    assert profile in ("laptop", "overnight", "gpu", "paper")
    stored = notebook_files()[notebook].read_text(encoding="utf-8")
    has_runs = RECORDS.listed(notebook)[profile] != []  # the tour has none
    assert (f"The runs of the {profile} profile come from records" in stored) == has_runs


def test_the_records_are_small():
    assert 0 < sum(path.stat().st_size for path in RESULTS.glob("records/**/*.*")) < 12e6


@pytest.mark.parametrize("notebook", notebook_files())
def test_the_published_records_are_of_the_present_code_or_say_that_they_are_not(notebook):
    entry = PUBLISHED.entries()[notebook]
    names = RECORDS.listed(notebook)[entry["profile"]]
    code = {pair for name in names for pair in RECORDS.named(name)[0]["code"].items()}
    changed = [m for m, version in code if m != "settings" and sources.version(m) != version]
    assert not changed or NOT_CURRENT in entry["origin"], "see docs/store.md on --verify --record"


def test_a_drawn_notebook_gives_its_published_tables_and_verdicts(tmp_path, monkeypatch):
    monkeypatch.delenv("SADDLEBOOK_PROFILE")
    assert main(["run", "--from-records", "--only", "03", "--results-dir", str(tmp_path)]) == 0
    drawn = Results(tmp_path, "recorded")
    ((name, entry),) = drawn.entries().items()
    assert drawn.claims() == [row for row in PUBLISHED.claims() if row["notebook"] == name]
    kept = [file for file in entry["files"] if not file.endswith(".pdf")]
    assert kept == PUBLISHED.entries()[name]["files"]
    for table in matching(entry["files"], "tables/*.md"):
        assert (drawn.folder / table).read_bytes() == (PUBLISHED.folder / table).read_bytes()


def test_the_published_pages_are_what_the_code_writes(tmp_path):
    shutil.copytree(PUBLISHED.folder, tmp_path / "published")
    write_index(copy := Results(tmp_path, "published"))
    pages = [{p.name: p.read_bytes() for p in r.folder.glob("*.[hm]*")} for r in (copy, PUBLISHED)]
    assert pages[0].keys() == pages[1].keys()
    assert [name for name in pages[0] if pages[0][name] != pages[1][name]] == []


def test_the_reports_words_are_about_claims_and_exhibits_that_exist():
    verdicts = {row["id"]: row["verdict"] for row in PUBLISHED.claims()}
    entries = PUBLISHED.entries().values()
    exhibits = {name for entry in entries for name in [*entry["figures"], *entry["tables"]]}
    legends, findings = contents.read_legends(), contents.read_findings()
    assert exhibits - legends.keys() == set()
    patterns = [pattern for legend in legends.values() for pattern in legend.claims]
    assert [pattern for pattern in patterns if not matching(verdicts, pattern)] == []
    assert [key for key, each in findings.items() if not each.is_supported(verdicts)] == []
    assert {name for each in findings.values() for name in each.exhibits} <= exhibits


def test_every_claim_that_does_not_hold_is_explained_and_every_explanation_is_used():
    rows = [row for row in PUBLISHED.claims() if row["verdict"] != "holds"]
    written = {**contents.read_errata(), **contents.read_questions()}
    assert [row["id"] for row in rows if not row["explanation"]] == []
    assert {row["explanation"] for row in rows} == {each.explanation for each in written.values()}
