"""What the report is told by hand: its sections, and the findings that it may open with."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.repro.claims import Verdict
from common.repro.errors import SettingError, unknown
from common.repro.settings.project import notebooks_dir, read_toml


@dataclass(frozen=True)
class Finding:
    title: str
    text: str
    claims: dict[str, list[str]]  # by id, the verdicts under which the text is true
    exhibits: list[str]  # names of figures and tables

    def is_supported(self, verdicts: Mapping[str, str]) -> bool:
        return all(verdicts.get(id) in allowed for id, allowed in self.claims.items())


def read_sections() -> dict[str, tuple[str, str, str]]:
    """The name, title and description of each section in papers.toml."""
    path = notebooks_dir() / "papers.toml"
    try:
        return {
            key: (table["name"], table["title"], table.get("about", ""))
            for key, table in _tables(path).items()
        }
    except (KeyError, TypeError) as error:
        raise SettingError(f"{path} must hold tables with a name and a title: {error}") from None


def read_findings() -> list[Finding]:
    path = notebooks_dir() / "findings.toml"
    tables = _tables(path)
    try:
        return [_finding(key, table) for key, table in tables.items()]
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None


def _tables(path: Path) -> dict[str, Any]:
    return read_toml(path) if path.exists() else {}


def _finding(key: str, table: object) -> Finding:
    match table:
        case {"title": str(title), "text": str(text), "claims": dict(claims), **rest} if claims:
            for name in rest.keys() - {"exhibits"}:
                raise unknown(f"key of [{key}]", name, ["title", "text", "claims", "exhibits"])
            allowed = {id: _listed(verdicts) for id, verdicts in claims.items()}
            for id, verdicts in allowed.items():
                if isinstance(claims[id], dict):
                    raise SettingError(f"[{key}]: put the id that begins with {id} in quotes")
                for verdict in set(verdicts) - set(Verdict):
                    raise unknown(f"verdict for {id}", verdict, Verdict)
            return Finding(title, text, allowed, _listed(rest.get("exhibits", [])))
    raise SettingError(f"[{key}] must have a title, a text, and the claims that it rests on")


def _listed(value: object) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list) else [value])]
