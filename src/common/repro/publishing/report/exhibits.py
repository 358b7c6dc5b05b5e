"""A figure or a table as the report shows it: with its claims, its scale and its command."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

from PIL import Image

from common.repro.publishing.report.contents import Legend
from common.repro.publishing.results import Results
from common.repro.publishing.tables import Table

FORMATS = {
    "figures": {"png": "PNG", "pdf": "PDF"},
    "tables": {"csv": "CSV", "md": "Markdown", "tex": "LaTeX"},
}


@dataclass(frozen=True)
class Exhibit:
    results: Results
    kind: str  # "figures" or "tables"
    name: str
    notebook: str
    caption: str
    reduced: str | None
    legend: Legend

    @property
    def paper(self) -> str:
        return self.name.partition("_")[0]

    @property
    def anchor(self) -> str:
        return f"{self.kind}-{self.name}"

    @property
    def number(self) -> tuple[str, str] | None:
        """Such as ("Figure", "4"), if it redoes one of the paper's."""
        match = re.fullmatch(r"(fig|table)0*(\d+\w*)", self.name.partition("_")[2])
        return ("Figure" if match[1] == "fig" else "Table", match[2]) if match else None

    @property
    def label(self) -> str:
        if self.number:
            return ". ".join(filter(None, [" ".join(self.number), self.legend.title]))
        words = self.legend.title or (self.name.partition("_")[2] or self.name).replace("_", " ")
        return words[:1].upper() + words[1:] + " (table)" * (self.kind == "tables")

    def bears_on(self, claim: Mapping[str, Any]) -> bool:
        cited = self.number and re.search(r"\b{} {}(?!\d)".format(*self.number), claim["source"])
        listed = any(fnmatchcase(claim["id"], pattern) for pattern in self.legend.claims)
        return claim["paper"] == self.paper and bool(cited or listed)

    @cached_property
    def content(self) -> Table | tuple[int, int] | None:
        """The table, or the picture's size. None if its file has been lost."""
        stem = self.results.folder / self.kind / self.name
        try:
            if self.kind == "tables":
                return Table.from_markdown(stem.with_name(f"{self.name}.md").read_text("utf-8"))
            with Image.open(stem.with_name(f"{self.name}.png")) as image:
                return image.size
        except (OSError, ValueError):
            return None

    @property
    def downloads(self) -> dict[str, str]:
        paths = {label: f"{self.kind}/{self.name}.{k}" for k, label in FORMATS[self.kind].items()}
        return {
            label: path for label, path in paths.items() if (self.results.folder / path).exists()
        }


def command(notebook: str, entry: Mapping[str, Any], profile: str) -> str:
    """What computes a notebook's results again."""
    words = ["./run_all.sh", "--profile", entry.get("profile", profile)]
    words += ["--only", notebook.partition("_")[0]]
    for name in entry["overridden"]:
        value = entry["parameters"][name]
        words += ["--set", f"{name}={value if isinstance(value, str) else json.dumps(value)}"]
    return shlex.join(words)
