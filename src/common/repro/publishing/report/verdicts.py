"""Claims as a reader sees them: each with its rule, beside the published verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from common.repro.errors import SettingError
from common.repro.publishing.report.contents import read_errata
from common.repro.publishing.report.templates import WORDS, render
from common.repro.publishing.results import Results
from common.repro.settings.project import project_root

Row = Mapping[str, Any]


def compared(results: Results, claims: Iterable[Row], profile: str = "") -> list[dict[str, Any]]:
    """The claims of `results`, each with three more keys.

    ``overnight`` is None or the published row, with a ``caveat`` if it is not comparable.
    ``outdated`` tells that the claim's rule has changed since it was published.
    ``correction`` says in words of what kind a correction is.
    `profile` is that of a run which has not yet finished.
    """
    published = {} if results.profile == "published" else _published_claims()
    errata = [each for each in read_errata().values() if each.kind != "refuted"]
    records, rows = results.entries(), []
    for claim in claims:
        long = published.get(claim["id"])
        entry = records.get(claim["notebook"], {})
        size = profile or entry.get("profile")
        if long and results.profile == "recorded" and long["record"].get("profile") == size:
            long = None  # it is this very run
        if long:
            caveats = {
                "by an earlier rule": not same_rule(claim, long),
                "with changed parameters": long["record"].get("overridden"),
            }
            long["caveat"] = " and ".join(text for text, applies in caveats.items() if applies)
        outdated = claim["id"] in entry.get("earlier_rules", ())
        correction = next((e.kind for e in errata if e.is_about(claim["id"], claim["verdict"])), "")
        rows.append({**claim, "overnight": long, "outdated": outdated, "correction": correction})
    return rows


@dataclass(frozen=True)
class Finding:
    """A notebook's answer and its main claims. It reads well where a host strips its style."""

    text: str
    claims: list[dict[str, Any]]

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        records = [claim["overnight"]["record"] for claim in self.claims if claim["overnight"]]
        texts = [r["found"]["text"] for r in records if "found" in r and not r.get("overridden")]
        full_size = next((text for text in texts if text != self.text), None)
        page = render("claims.html.jinja", text=self.text, full_size=full_size, claims=self.claims)
        return {"text/html": page.decode(), "text/plain": f"{self.text}\n{_plain(self.claims)}"}


@dataclass(frozen=True)
class ClaimList:
    """The last output of a notebook: its other claims, folded away by verdict."""

    profile: str
    claims: list[dict[str, Any]]

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        page = render("claims.html.jinja", profile=self.profile, claims=self.claims)
        return {"text/html": page.decode(), "text/plain": _plain(self.claims)}


def _plain(claims: Iterable[Row]) -> str:
    return "\n".join(f"{WORDS[claim['verdict']][0]}: {claim['statement']}" for claim in claims)


def same_rule(one: Row, other: Row | None) -> bool:
    return other is not None and all(
        one[key].split() == other[key].split() for key in ("statement", "rule")
    )


def _published_claims() -> dict[str, dict[str, Any]]:
    """By id, each with its notebook's entry as ``record``."""
    published = Results(project_root() / "results", "published")
    try:
        entries, rows = published.entries(), published.claims()
    except (SettingError, OSError):  # a comparison is not worth a failed run
        return {}
    return {row["id"]: {**row, "record": entries.get(row["notebook"], {})} for row in rows}
