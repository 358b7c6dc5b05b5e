"""The report's front page: findings and counts, then each paper's claims, figures and tables."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import UndefinedError
from PIL import Image

from common.repro import files
from common.repro.claims import Verdict
from common.repro.publishing.report.contents import Finding, read_findings, read_sections
from common.repro.publishing.report.notebook_page import relinked_pages
from common.repro.publishing.report.templates import render
from common.repro.publishing.report.verdicts import compared
from common.repro.publishing.results import Results
from common.repro.publishing.tables import Table, clock
from common.repro.settings.project import notebook_files

_FORMATS = {
    "figures": {"png": "PNG", "pdf": "PDF"},
    "tables": {"csv": "CSV", "md": "Markdown", "tex": "LaTeX"},
}
_NUMBERED = re.compile(r"(fig|table)0*(\d+\w*)")


@dataclass
class _Exhibit:
    """A figure or a table. It has neither `image` nor `table` if its file has been lost."""

    kind: str
    name: str
    notebook: str
    caption: str
    reduced: str | None
    downloads: dict[str, str]
    image: tuple[str, int, int] | None = None  # file, width, height
    table: Table | None = None

    @property
    def numbered(self) -> re.Match[str] | None:
        return _NUMBERED.fullmatch(self.name.partition("_")[2])

    @property
    def label(self) -> str:
        if match := self.numbered:
            return f"{'Figure' if match[1] == 'fig' else 'Table'} {match[2]}"
        words = (self.name.partition("_")[2] or self.name).replace("_", " ")
        return words[:1].upper() + words[1:] + (" (table)" if self.kind == "tables" else "")


@dataclass
class _Section:
    name: str
    title: str
    about: str = ""
    claims: list[dict[str, Any]] = field(default_factory=list)
    exhibits: list[_Exhibit] = field(default_factory=list)

    @property
    def counts(self) -> Counter[str]:
        return Counter(claim["verdict"] for claim in self.claims)


def write_index(results: Results) -> None:
    """Write index.html from what the folder holds, with links only to files that are there."""
    with files.locked(results.folder):
        try:
            files.write_all({results.index: _page(results), **relinked_pages(results)})
        except (UndefinedError, KeyError, TypeError, AttributeError) as error:
            results.index.unlink(missing_ok=True)  # it would show earlier verdicts
            warnings.warn(
                f"there is no report, since an entry in {results.folder / 'manifest.json'} is "
                f"damaged ({error}). Delete that file and run the notebooks again.",
                stacklevel=2,
            )


def _page(results: Results) -> bytes:
    entries = results.entries()
    sections = _sections(results, entries)
    return render(
        "index.html.jinja",
        profile=results.profile,
        sections=sections,
        findings=_findings(sections),
        verdicts=list(Verdict),
        entries=entries,
        pages={name for name in entries if results.page(name).exists()},
        absent=[name for name in notebook_files() if name not in entries],
        clock=clock,
    )


def _sections(results: Results, entries: Mapping[str, Any]) -> dict[str, _Section]:
    sections = {key: _Section(*texts) for key, texts in read_sections().items()}

    def section(key: str) -> _Section:
        return sections.setdefault(key, _Section(key, key))

    for claim in compared(results, results.claims()):
        section(claim["paper"]).claims.append(claim)
    exhibits = [
        _exhibit(results.folder, kind, name, notebook, texts)
        for notebook, entry in entries.items()
        for kind in _FORMATS
        for name, texts in entry.get(kind, {}).items()
    ]
    # The paper's own come first, in its order. The others keep the order of their notebooks.
    exhibits.sort(key=lambda each: (0, m[1], m[2].zfill(4)) if (m := each.numbered) else (1,))
    for exhibit in exhibits:
        section(exhibit.name.partition("_")[0]).exhibits.append(exhibit)
    return {key: each for key, each in sections.items() if each.claims or each.exhibits}


def _findings(
    sections: Mapping[str, _Section],
) -> list[tuple[Finding, list[dict[str, Any]], list[_Exhibit]]]:
    """The findings that this run supports, each with its claims and exhibits."""
    claims = {claim["id"]: claim for each in sections.values() for claim in each.claims}
    verdicts = {id: claim["verdict"] for id, claim in claims.items() if not claim["outdated"]}
    exhibits = [exhibit for each in sections.values() for exhibit in each.exhibits]
    return [
        (
            finding,
            [claims[id] for id in finding.claims],
            [each for name in finding.exhibits for each in exhibits if each.name == name],
        )
        for finding in read_findings()
        if finding.is_supported(verdicts)
    ]


def _exhibit(
    folder: Path, kind: str, name: str, notebook: str, entry: Mapping[str, Any]
) -> _Exhibit:
    paths = {label: f"{kind}/{name}.{suffix}" for suffix, label in _FORMATS[kind].items()}
    present = {label: path for label, path in paths.items() if (folder / path).exists()}
    exhibit = _Exhibit(kind, name, notebook, entry["caption"], entry["reduced"], present)
    try:
        if kind == "figures":
            with Image.open(folder / paths["PNG"]) as image:
                exhibit.image = (paths["PNG"], *image.size)
        else:
            exhibit.table = Table.from_markdown((folder / paths["Markdown"]).read_text("utf-8"))
    except (OSError, ValueError):
        exhibit.downloads = {}
    return exhibit
