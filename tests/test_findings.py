import re
from pathlib import Path

from common.repro.publishing.results import Results

ROOT = Path(__file__).parents[1]


def test_no_finding_is_lost():
    page = (ROOT / "docs/findings.md").read_text(encoding="utf-8")
    claims = Results(ROOT / "results", "published").claims()
    against = [row["id"] for row in claims if row["verdict"] in ("fails", "holds_corrected")]
    assert against and [key for key in against if f"`{key}`" not in page] == []


def test_the_findings_name_only_claims_that_exist():
    page = (ROOT / "docs/findings.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`((?:gdaam|cgd|zhangyu)-[^`]+)`", page))
    assert named <= {row["id"] for row in Results(ROOT / "results", "published").claims()}
