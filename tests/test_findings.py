import csv
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PUBLISHED = sorted(
    [*ROOT.glob("results/published/claims.csv"), *ROOT.glob("results/*/overnight/claims.csv")]
)


def verdicts(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {row["id"]: row["verdict"] for row in csv.DictReader(file)}


@pytest.mark.parametrize("path", PUBLISHED, ids=lambda p: p.relative_to(ROOT).parts[1])
def test_no_finding_is_lost(path):
    page = (ROOT / "docs/findings.md").read_text(encoding="utf-8")
    against = [
        key for key, verdict in verdicts(path).items() if verdict in ("fails", "holds_corrected")
    ]
    assert against or path.parent.name != "published"
    assert [key for key in against if f"`{key}`" not in page] == []


def test_the_reports_findings_rest_on_claims_that_exist():
    known = verdicts(ROOT / "results/published/claims.csv")
    findings = tomllib.loads((ROOT / "notebooks/findings.toml").read_text(encoding="utf-8"))
    cited = [key for finding in findings.values() for key in finding["claims"]]
    assert cited and set(cited) <= known.keys()
