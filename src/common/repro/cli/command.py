"""The ``saddlebook`` command."""

import argparse
import signal
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from common.repro.cli.lab import open_lab
from common.repro.cli.plan import plan
from common.repro.errors import SettingError, unknown
from common.repro.publishing.results import Results
from common.repro.settings.devices import gpu_trouble
from common.repro.settings.options import Options, RecordMode
from common.repro.settings.profiles import PROFILES, choose_profile
from common.repro.settings.project import (
    copy_notebooks,
    has_notebooks,
    project_root,
)

_FLAGS: dict[str, dict] = {
    "--profile": {"metavar": "NAME", "help": f"{', '.join(PROFILES)} (default: laptop)"},
    "--only": {
        "metavar": "02,07",
        "action": "append",
        "default": [],
        "help": "the notebooks to run, by number or name (default: all)",
    },
    "--set": {
        "metavar": "NAME=VALUE",
        "action": "append",
        "default": [],
        "help": "change a parameter in every notebook that has it, or with 02.NAME in one",
    },
    "--data-dir": {"metavar": "DIR", "help": "where the data sets are (default: data/)"},
    "--results-dir": {"metavar": "DIR", "help": "where results and cache go (default: results/)"},
    "--device": {"metavar": "DEV", "help": "auto, cpu, cuda, cuda:N or mps (default: auto)"},
    "--jobs": {"metavar": "N", "type": int, "help": "runs at a time (default: one a core or GPU)"},
    "--scheduler": {"metavar": "ADDRESS", "help": "compute on the workers of this Dask scheduler"},
    "--force": {"action": "store_true", "help": "recompute the runs that are cached"},
    "--dry-run": {
        "action": "store_true",
        "help": "check data and memory, estimate the time, and stop",
    },
    "--from-records": {
        "action": "store_true",
        "help": "draw each notebook from the records of its largest run, and compute nothing",
    },
    "--verify": {
        "action": "store_true",
        "help": "rerun the small runs, and compare with their records",
    },
    "--record": {"action": "store_true", "help": "keep each finished run in results/records"},
    "--store": {
        "action": "store_true",
        "help": "write the outputs into notebooks/ and, from records, results/published",
    },
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a notebook failed, 2 on bad input and 130 when interrupted."""
    arguments, leftover = _parser().parse_known_args(argv)
    try:
        if arguments.command == "lab":
            if not has_notebooks(root := project_root()):  # the package's are not for editing
                _copy(root)
            open_lab(root, leftover)
        if leftover:
            flags = _FLAGS if arguments.command == "run" else []
            raise unknown("flag", leftover[0].partition("=")[0], flags)
        if arguments.command == "copy":
            _copy(arguments.folder.expanduser().resolve())
            return 0
        return 0 if _run(arguments) else 1
    except (SettingError, OSError) as error:
        print(f"saddlebook: {error}", file=sys.stderr)
        return 2 if isinstance(error, SettingError) else 1
    except KeyboardInterrupt:
        forced = getattr(arguments, "force", False)
        resumes = "Leave out --force to keep them" if forced else "The same command resumes"
        print(f"\nInterrupted. Finished runs are cached. {resumes}.", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="saddlebook", description="Reproduce the papers.")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    run = command("run", "execute the notebooks, and write their results and the report")
    for flag, definition in _FLAGS.items():
        run.add_argument(flag, **definition)
    copy = command("copy", "copy the notebooks to FOLDER/notebooks, for editing")
    copy.add_argument("folder", metavar="FOLDER", type=Path)
    command("lab", "open the notebooks in JupyterLab, which gets any further flags")
    return parser


def _copy(root: Path) -> None:
    copy_notebooks(root)
    print(f"The notebooks are in {root / 'notebooks'}.")
    print(f"Inside {root}, `saddlebook run` and `saddlebook lab` use these copies.", flush=True)


def _record_mode(arguments: argparse.Namespace) -> RecordMode:
    if not (arguments.from_records or arguments.verify):
        return RecordMode.KEEP if arguments.record else RecordMode.IGNORE
    refused = {
        "--dry-run": arguments.dry_run,
        "--record": arguments.record and not arguments.verify,
        "--set and --store": arguments.set and arguments.store,
    }
    for flags in filter(refused.get, refused):
        raise SettingError(f"drawing from the records does not go with {flags}")
    if arguments.verify:
        return RecordMode.RENEW if arguments.record else RecordMode.VERIFY
    return RecordMode.ONLY


def _run(arguments: argparse.Namespace) -> bool:
    profile = choose_profile(arguments.profile)
    jobs = plan(arguments.only, arguments.set)
    options = Options.checked(
        results_dir=arguments.results_dir,
        data_dir=arguments.data_dir,
        device=arguments.device,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        force=arguments.force,
        records=_record_mode(arguments),
    )
    drawing = not options.records.computes
    Results.of(options, profile).entries()  # refuses a folder of another format
    from common.repro.publishing.report import contents

    contents.read_sections()  # a mistake in these would show only when a notebook ends
    contents.read_findings()
    contents.read_legends()
    if arguments.store and not has_notebooks(project_root()):
        raise SettingError("--store needs notebooks of your own: run `saddlebook copy .` first")
    from common.repro.cli import forecast

    if arguments.dry_run:
        if not options.scheduler and (trouble := gpu_trouble()):
            print(trouble, end="\n\n")
        return forecast.dry_run(jobs, profile, options)
    if not drawing:
        forecast.check(jobs, profile, options)
    if options.scheduler:
        from common.repro.running.cluster import connect  # Dask is optional

        connect(options.scheduler).close()

    from common.repro.cli.runner import run  # only now, since papermill is slow to import

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    try:
        if options.records.verifies:
            agrees = run(jobs, None, replace(options, force=True), store=False)
            if not (agrees and (arguments.store or arguments.from_records)):
                return agrees
            options = replace(options, records=RecordMode.ONLY, force=False)
        return run(jobs, arguments.profile if drawing else profile, options, store=arguments.store)
    finally:
        signal.signal(signal.SIGTERM, previous)
