"""A paper's claims that do not simply hold, grouped by what is said of them in words."""

from collections.abc import Iterable, Mapping
from typing import Any

from common.repro.publishing.report import contents
from common.repro.publishing.report.contents import KINDS, Erratum, Question
from common.repro.publishing.tables import Table, markdown_text

Claim = Mapping[str, Any]
Errata = list[tuple[Erratum, list[Claim]]]
Questions = list[tuple[Question, list[Claim]]]


def explanation(id: str, verdict: str) -> str:
    """What is wrong with a claim, or what would decide it, if that has been written down."""
    written: list[Erratum | Question] = [*contents.read_errata().values()]
    written += contents.read_questions().values()
    return next((each.explanation for each in written if each.is_about(id, verdict)), "")


def errata_of(claims: Iterable[Claim]) -> Errata:
    """The gravest first. A claim that has no erratum speaks for itself."""

    def plain(claim: Claim) -> Erratum:
        kind = KINDS[claim["verdict"] != "fails"]
        return Erratum(kind, f"{claim['statement']}.", f"We measured: {claim['measured']}.", "")

    wrong = [claim for claim in claims if claim["verdict"] in ("fails", "holds_corrected")]
    groups = _grouped(wrong, contents.read_errata().values(), plain)
    return sorted(groups, key=lambda group: KINDS.index(group[0].kind))


def questions_of(claims: Iterable[Claim]) -> Questions:
    """Open claims that no question is about are grouped by their notebook."""

    def plain(claim: Claim) -> Question:
        title = f"Other claims of notebook {claim['notebook']}."
        return Question(title, "another run", "Each claim says what it lacks.")

    undecided = [claim for claim in claims if claim["verdict"] in ("inconclusive", "not_run")]
    return _grouped(undecided, contents.read_questions().values(), plain)


def markdown(papers: Mapping[str, tuple[Errata, Questions]]) -> bytes:
    """The page of errata once more, for hosts that show HTML only as text."""
    parts = ["# What is wrong, and what is open\n"]
    for title, (wrong, undecided) in papers.items():
        rows = [[e.kind, e.prints, e.wrong, e.right] for e, _ in wrong]
        open_rows = [[q.title, len(own), q.needs, q.text] for q, own in undecided]
        tables = (
            Table(["kind", "the paper prints", "what is wrong", "what is right"], rows),
            Table(["open question", "claims", "it needs", "why"], open_rows),
        )
        parts += [
            f"## {markdown_text(title)}\n",
            *(table.markdown() for table in tables if table.rows),
        ]
    return "\n".join(parts).encode()


def _grouped(claims: list[Claim], written: Iterable[Any], plain: Any) -> list[Any]:
    groups: list[Any] = [(each, []) for each in written]
    for claim in claims:
        own = next((g for g in groups if g[0].is_about(claim["id"], claim["verdict"])), None)
        own = own or next((g for g in groups if g[0] == plain(claim)), None)
        if own:
            own[1].append(claim)
        else:
            groups.append((plain(claim), [claim]))
    return [group for group in groups if group[1]]
