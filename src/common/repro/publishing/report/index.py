"""The report: a first page of answers, the errata, a page for each paper, and one on the runs."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from jinja2 import UndefinedError

from common.repro import files
from common.repro.claims import Verdict
from common.repro.publishing.report import contents
from common.repro.publishing.report.contents import Finding, Legend, Section
from common.repro.publishing.report.errata import (
    Errata,
    Questions,
    errata_of,
    markdown,
    questions_of,
)
from common.repro.publishing.report.exhibits import FORMATS, Exhibit, command
from common.repro.publishing.report.notebook_page import relinked_pages
from common.repro.publishing.report.templates import render
from common.repro.publishing.report.verdicts import compared
from common.repro.publishing.results import Results
from common.repro.publishing.tables import clock
from common.repro.settings.project import notebook_files, project_root

Claim = dict[str, Any]

_PAGES = "runs.html", "errata.html", "index.html"


@dataclass
class _Paper:
    section: Section
    claims: list[Claim] = field(default_factory=list)
    exhibits: list[Exhibit] = field(default_factory=list)

    @property
    def counts(self) -> Counter[str]:
        return Counter(claim["verdict"] for claim in self.claims)

    @cached_property
    def errata(self) -> Errata:
        return errata_of(self.claims)

    @cached_property
    def questions(self) -> Questions:
        return questions_of(self.claims)

    @property
    def places(self) -> dict[str, Exhibit | None]:
        """By the id of each claim, the first exhibit that bears on it."""
        return {
            claim["id"]: next((each for each in self.exhibits if each.bears_on(claim)), None)
            for claim in self.claims
        }


def write_index(results: Results) -> None:
    """Write the report from what the folder holds, with links only to files that are there."""
    with files.locked(results.folder):
        pages: dict[Path, bytes] = {}
        try:
            pages = _pages(results)
            files.write_all(pages | relinked_pages(results))
        except (UndefinedError, KeyError, TypeError, AttributeError) as error:
            warnings.warn(
                f"there is no report, since an entry in {results.folder / 'manifest.json'} is "
                f"damaged ({error}). Delete that file and run the notebooks again.",
                stacklevel=2,
            )
        earlier = [
            page for name in ("paper_*.html", "errata.*") for page in results.folder.glob(name)
        ]
        for page in {results.index, *earlier} - pages.keys():
            page.unlink(missing_ok=True)  # it would show earlier verdicts


def _pages(results: Results) -> dict[Path, bytes]:
    entries = results.entries()
    papers = _papers(results, entries)
    published = Results(project_root() / "results", "published").index
    is_other = results.profile != "published" and published.exists()
    values = {
        "profile": results.profile,
        "papers": papers,
        "claims": {claim["id"]: claim for each in papers.values() for claim in each.claims},
        "exhibits": [exhibit for each in papers.values() for exhibit in each.exhibits],
        "findings": _findings(papers),
        "verdicts": list(Verdict),
        "entries": entries,
        "commands": {name: command(name, each, results.profile) for name, each in entries.items()},
        "pages": {name for name in entries if results.page(name).exists()},
        "absent": [name for name in notebook_files() if name not in entries],
        "published": os.path.relpath(published, results.folder) if is_other else None,
        "titles": {name: _title(path) for name, path in notebook_files().items()},
        "clock": clock,
    }
    pages = {f"paper_{key}.html": render("paper.html.jinja", key=key, **values) for key in papers}
    pages |= {page: render(f"{page}.jinja", **values) for page in _PAGES}
    open_and_wrong = {p.section.title: (p.errata, p.questions) for p in papers.values() if p.claims}
    pages["errata.md"] = markdown(open_and_wrong)
    return {results.folder / name: page for name, page in pages.items()}


def _title(notebook: Path) -> str:
    """Its first heading, which is the question that it answers."""
    found = re.search(r'"# ((?:[^"\\]|\\[^n])*)', notebook.read_text("utf-8", "replace"))
    return json.loads(f'"{found[1]}"') if found else notebook.stem


def _papers(results: Results, entries: Mapping[str, Any]) -> dict[str, _Paper]:
    papers = {key: _Paper(section) for key, section in contents.read_sections().items()}
    legends = contents.read_legends()

    def paper(key: str) -> _Paper:
        return papers.setdefault(key, _Paper(Section(key, key)))

    for claim in compared(results, results.claims()):
        paper(claim["paper"]).claims.append(claim)
    exhibits = [
        Exhibit(results, kind, name, notebook, legend=legends.get(name, Legend()), **texts)
        for notebook, entry in entries.items()
        for kind in FORMATS
        for name, texts in entry.get(kind, {}).items()
    ]
    # The paper's own come first, in its order. The others keep the order of their notebooks.
    exhibits.sort(key=lambda each: (0, n[0], n[1].zfill(4)) if (n := each.number) else (1,))
    for exhibit in exhibits:
        paper(exhibit.paper).exhibits.append(exhibit)
    return {key: each for key, each in papers.items() if each.claims or each.exhibits}


def _findings(papers: Mapping[str, _Paper]) -> dict[str, Finding]:
    """Those that this run supports."""
    verdicts = {claim["id"]: claim["verdict"] for each in papers.values() for claim in each.claims}
    return {
        key: each for key, each in contents.read_findings().items() if each.is_supported(verdicts)
    }
