"""What the command does for --from-records and --verify, before and after the notebooks run."""

import sys
from collections.abc import Sequence

from common.repro.publishing.report import write_index
from common.repro.publishing.report.verdicts import same_rule
from common.repro.publishing.results import Results
from common.repro.settings.profiles import PROFILES
from common.repro.store.records import Records, command_to_record

_SMALL_SECONDS = 600


def small_profile(records: Records, notebook: str) -> str | None:
    """The profile that --verify computes again: the smallest recorded one, unless it is long."""
    for profile, names in records.listed(notebook, outdated_too=True).items():
        seconds = sum(record["seconds"] for name in names for record in records.named(name)[:1])
        return profile if seconds < _SMALL_SECONDS else None
    return None


def recorded_profile(records: Records, notebook: str, asked: str | None) -> str | None:
    """The profile to draw a notebook at. What keeps it from a larger one is printed."""
    for profile, gaps in records.gaps(notebook):
        if asked not in (None, profile):
            continue
        if not gaps:
            return profile
        more = f" and {len(gaps) - 1} more" * (len(gaps) > 1)
        remedy = f"To make it: {command_to_record(notebook, profile)}"
        print(f"{notebook} lacks the record {gaps[0]}{more}. {remedy}", file=sys.stderr)
    return asked  # the notebook itself then names the first run that has no record


def publish(drawn: Results, notebooks: Sequence[str]) -> None:
    """Copy notebooks' results to the published folder, but never over those of a larger run."""
    published = Results(drawn.folder.parent, "published")
    new, old = drawn.entries(), published.entries()
    rules = {row["id"]: row for row in drawn.claims()}
    for name in notebooks:
        larger = old.get(name, new[name])["profile"]
        if PROFILES.index(larger) > PROFILES.index(new[name]["profile"]):
            print(f"{name} stays as published at {larger}, whose records are not complete.")
            rows = [row for row in published.claims() if row["notebook"] == name]
            earlier = [row["id"] for row in rows if not same_rule(row, rules.get(row["id"]))]
            published.amend(name, earlier_rules=earlier)
        else:
            published.take_over(drawn, name)
    write_index(published)
    print(f"The published report is {published.index}")
