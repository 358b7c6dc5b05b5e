"""Rewrite records of format 1 in the present format, and recompute none.

    .venv/bin/python scripts/convert_records.py [RESULTS_DIR]

They open without this. But format 1 did not keep a run's choices, so --verify cannot tell whether
small runs cover it. This draws each notebook from its records, to see the calls.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import nbformat

from common.repro import Notebook
from common.repro.settings.project import notebook_files, project_root
from common.repro.store.records import Records
from common.repro.store.sweeps import Store


def calls_of(notebook: Path, profile: str, results: Path) -> dict:
    """Each record that the notebook asks for, with what its call tells of it."""
    converted, answer = {}, Store._recorded_result

    def noting(store, run, record):
        converted[run.name] = record
        if record["choices"] is None:
            # The old hashes stay: only --verify may say that the present code gives the result.
            code = {name: record["code"].get(name, "unknown") for name in run.depends.code}
            converted[run.name] = record | run.heading | {"code": code}
        return answer(store, run, record)

    cells = [c for c in nbformat.read(notebook, 4).cells if c.cell_type == "code"]
    given = {"profile": profile, "overrides": {}, "__name__": "__main__"}
    given["options"] = {"records": "only", "results_dir": results}
    with (
        mock.patch.object(Store, "_recorded_result", noting),
        mock.patch.multiple(Notebook, figure=mock.DEFAULT, finish=mock.DEFAULT),
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
    ):
        for number, cell in enumerate(cells):
            if "parameters" not in cell.metadata.get("tags", []):
                file = Path(folder, f"{number}.py")  # a cell's functions are named by their source
                file.write_text(cell.source + "\n")
                exec(compile(cell.source, file, "exec"), given)
    return converted


def main() -> None:
    results = Path(sys.argv[1]).resolve() if sys.argv[1:] else project_root() / "results"
    os.environ["MPLBACKEND"] = "agg"
    for name, path in notebook_files().items():
        for profile, names in (records := Records(results)).listed(name).items():
            is_old = any(each["choices"] is None for run in names for each in records.named(run))
            if is_old and (results / f"records/{name}-{profile}.json").exists():
                Records(results).finish_profile(name, profile, calls_of(path, profile, results))
                print(f"{name} at {profile}: {len(names)} records", file=sys.stderr)


if __name__ == "__main__":
    main()
