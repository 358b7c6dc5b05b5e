#!/usr/bin/env bash
# Set up .venv if need be, then lint, check types, run the tests, and run each notebook at smoke.
# With arguments, run only pytest on them: ./run_tests.sh tests/repro -k cache
set -euo pipefail
root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
source "$root/scripts/environment.sh"
export SADDLEBOOK_PROFILE=smoke

if (($#)); then
    exec "$bin/python" -m pytest --nbval-lax "$@"
fi

cd "$root"
status=0
"$bin/ruff" check . || status=1
"$bin/ruff" format --check . || status=1
"$bin/mypy" &  # meanwhile pytest collects, which leaves a core idle
types=$!
# One file at a time on each core, since the cells of a notebook must share a kernel.
SADDLEBOOK_JOBS=1 "$bin/python" -m pytest --nbval-lax -n auto --maxprocesses 8 --dist loadfile \
    notebooks tests src || status=1
wait $types || status=1
exit $status
