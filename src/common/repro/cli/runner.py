"""Running notebooks one after another, and summing up."""

import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import nbformat

from common.repro import files
from common.repro.claims import Verdict
from common.repro.cli import recorded
from common.repro.cli.execution import execute, stored_copy
from common.repro.cli.plan import Job
from common.repro.publishing.report import write_index, write_notebook_page
from common.repro.publishing.results import Results
from common.repro.publishing.tables import Table, clock
from common.repro.settings.options import Options
from common.repro.settings.project import project_root
from common.repro.store.records import Records, command_to_record


def run(jobs: Sequence[Job], profile: str | None, options: Options, *, store: bool) -> bool:
    """Run every job, even after one has failed, and tell whether all succeeded.

    Without a `profile`, each notebook takes the largest whose records are complete.
    """
    results, records = Results.of(options, profile or ""), Records(options.results_dir)
    drawing, seconds, failed = not options.records.computes, {}, []
    for job in jobs:
        name, started = job.path.stem, time.perf_counter()
        size, doing, wanted = profile, "Running", ""
        if options.records.verifies:
            size, doing, wanted = recorded.small_profile(records, name), "Verifying", "smoke"
        elif drawing:
            size, doing, wanted = (
                recorded.recorded_profile(records, name, profile),
                "Drawing",
                "overnight",
            )
        error: str | None
        if size is None:
            error = f"its records are missing. To make them: {command_to_record(name, wanted)}"
        else:
            print(f"{doing} {name} at the {size} profile", flush=True)
            try:
                error = _run_one(job, size, options, results, store)
            except OSError as failure:
                error = str(failure)
        seconds[name] = time.perf_counter() - started
        if error:
            failed.append(name)
            print(f"{name}: {error}\n", file=sys.stderr, flush=True)
    print(f"\n{_summary(results, seconds, failed).plain()}\n")
    done = {name: results.entries()[name] for name in seconds if name not in failed}
    if options.records.verifies:
        print(*(line for entry in done.values() for line in entry.get("verified", ())), sep="\n")
    elif results.index.exists():
        print(f"The report is {results.index}")
    if drawing and store and done:
        recorded.publish(results, list(done))
    if failed:
        print(f"Failed: {', '.join(failed)}. The errors are above.", file=sys.stderr)
    return not failed


def _run_one(job: Job, profile: str, options: Options, results: Results, store: bool) -> str | None:
    """Run a job and save the executed notebook. Return what went wrong, if anything."""
    name = job.path.stem
    source = nbformat.reads(job.source, as_version=4)
    given = {k: str(v) if isinstance(v, Path | str) else v for k, v in vars(options).items()}
    if not options.data_dir.exists():  # only the default may be missing
        del given["data_dir"]
    earlier = results.entries().get(name)
    parameters = {"profile": profile, "overrides": job.overrides, "options": given}
    execution = execute(source, job.path, parameters)
    error = execution.error
    if not error and results.entries().get(name) == earlier:
        error = (
            f"it published nothing. Its last cell must call finish() on Notebook({name!r}, ...)."
        )

    folder = results.folder / "notebooks"
    failed_copy = folder / f"{name}.failed.ipynb"
    try:
        with files.locked(results.folder):
            _write(failed_copy if error else folder / job.path.name, execution.notebook)
    except OSError as failure:
        return f"{error}\n{failure}" if error else str(failure)
    if error:
        return f"{error}\nThe notebook as far as it ran: {failed_copy}"
    failed_copy.unlink(missing_ok=True)

    folders = {
        Path.home(): "~",
        Path(sys.base_prefix): "<python>",
        Path(sys.prefix): "<environment>",
        project_root(): ".",
        options.results_dir: "results",
        options.data_dir: "data",
    }
    clean = stored_copy(source, execution.notebook, folders)
    write_notebook_page(results, name, clean)
    write_index(results)
    if store:
        if job.path.read_bytes() != job.source:
            return "it was edited during the run, so the outputs were not stored over it."
        _write(job.path, clean)
    return None


def _write(path: Path, notebook: nbformat.NotebookNode) -> None:
    files.write_all({path: f"{nbformat.writes(notebook)}\n".encode()})


def _summary(results: Results, seconds: Mapping[str, float], failed: Sequence[str]) -> Table:
    entries = results.entries()
    verdicts = Counter((row["notebook"], row["verdict"]) for row in results.claims())
    rows: list[list[object]] = []
    for name, time_taken in seconds.items():
        if name in failed:
            rows.append([name, "FAILED", clock(time_taken), *[""] * (1 + len(Verdict))])
            continue
        runs = entries[name]["runs"]
        found = runs["cached"] + runs.get("recorded", 0)
        cached = f"{found} of {found + runs['computed']}"
        rows.append([name, "ok", clock(time_taken), cached, *(verdicts[name, v] for v in Verdict)])
    totals = [sum(verdicts[name, v] for name in seconds if name not in failed) for v in Verdict]
    rows.append(["total", "", clock(sum(seconds.values())), "", *totals])
    return Table(["notebook", "status", "time", "runs reused", *Verdict], rows)
