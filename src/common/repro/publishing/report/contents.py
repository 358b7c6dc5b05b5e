"""What the report is told by hand: its sections, findings, errata, and words on each exhibit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from functools import partial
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


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    about: str = ""
    url: str = ""
    answers: Sequence[str] = ()  # notebooks whose answers open its page, and stand on the first


KINDS = ("refuted", "false as printed", "incomplete", "loosely put", "a misprint")


@dataclass(frozen=True)
class Erratum:
    kind: str
    prints: str
    wrong: str
    right: str
    claims: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown("kind", self.kind, KINDS)

    @property
    def explanation(self) -> str:
        return f"{self.prints} {self.wrong} {self.right}"

    def is_about(self, id: str, verdict: str) -> bool:
        own = Verdict.FAILS if self.kind == "refuted" else Verdict.HOLDS_CORRECTED
        return id in self.claims and verdict == own


@dataclass(frozen=True)
class Question:
    """What an experiment leaves open."""

    title: str
    needs: str
    text: str
    claims: Sequence[str] = ()  # patterns of ids
    verdict: str = Verdict.INCONCLUSIVE

    @property
    def explanation(self) -> str:
        return f"A verdict needs {self.needs}. {self.text}"

    def is_about(self, id: str, verdict: str) -> bool:
        return verdict == self.verdict and any(fnmatchcase(id, each) for each in self.claims)


@dataclass(frozen=True)
class Legend:
    """What is said of a figure or a table, besides its caption."""

    title: str = ""
    paper: str = ""  # what the paper's own shows
    claims: Sequence[str] = ()  # patterns of ids


def read_sections() -> dict[str, Section]:
    return _read("papers.toml", partial(_filled, Section))


def read_legends() -> dict[str, Legend]:
    return _read("exhibits.toml", partial(_filled, Legend))


def read_errata() -> dict[str, Erratum]:
    return _read("errata.toml", partial(_filled, Erratum))


def read_questions() -> dict[str, Question]:
    return _read("questions.toml", partial(_filled, Question))


def read_findings() -> dict[str, Finding]:
    return _read("findings.toml", _finding)


def _read(file: str, make: Callable[[str, Any], Any]) -> dict[str, Any]:
    path = notebooks_dir() / file
    tables = read_toml(path) if path.exists() else {}
    try:
        return {key: make(key, table) for key, table in tables.items()}
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None


def _filled(kind: type, key: str, table: Any) -> Any:
    is_list = {field.name: field.default == () for field in fields(kind)}
    try:
        return kind(
            **{k: _listed(v) if is_list[k] else v for k, v in table.items() if k in is_list}
        )
    except (TypeError, AttributeError):
        raise SettingError(f"[{key}] must be a table with {', '.join(is_list)}") from None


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
