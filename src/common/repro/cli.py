"""The ``saddlebook`` command."""

import argparse
import signal
import sys
from collections.abc import Sequence

from common.repro.errors import SettingError, unknown
from common.repro.options import Options
from common.repro.plan import plan
from common.repro.profiles import PROFILES, choose_profile
from common.repro.results import Results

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
    "--jobs": {"metavar": "N", "type": int, "help": "runs at a time (default: one a core)"},
    "--force": {"action": "store_true", "help": "recompute the runs that are cached"},
    "--store": {"action": "store_true", "help": "also write the outputs into notebooks/"},
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a notebook failed, 2 on bad input and 130 when interrupted."""
    parser = argparse.ArgumentParser(prog="saddlebook", description="Reproduce the papers.")
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "run",
        help="execute the notebooks",
        description="Execute the notebooks, and write their figures, tables and verdicts.",
    )
    for flag, definition in _FLAGS.items():
        command.add_argument(flag, **definition)
    arguments, leftover = parser.parse_known_args(argv)
    try:
        if leftover:
            raise unknown("flag", leftover[0].partition("=")[0], _FLAGS)
        return 0 if _run(arguments) else 1
    except SettingError as error:
        print(f"saddlebook: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resumes = (
            "Leave out --force to keep them" if arguments.force else "The same command resumes"
        )
        print(f"\nInterrupted. Finished runs are cached. {resumes}.", file=sys.stderr)
        return 130


def _run(arguments: argparse.Namespace) -> bool:
    profile = choose_profile(arguments.profile)
    jobs = plan(arguments.only, arguments.set)
    options = Options.checked(
        results_dir=arguments.results_dir,
        data_dir=arguments.data_dir,
        device=arguments.device,
        jobs=arguments.jobs,
        force=arguments.force,
    )
    Results(options.results_dir, profile).records()  # refuses a folder of another format

    from common.repro.runner import run  # only now, since papermill is slow to import

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    try:
        return run(jobs, profile, options, store=arguments.store)
    finally:
        signal.signal(signal.SIGTERM, previous)
