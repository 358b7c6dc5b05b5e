#!/usr/bin/env bash
# Rewrite requirements.lock from pyproject.toml. Needs uv, which gets any flags, such as --upgrade.
set -euo pipefail
cd "$(dirname "$0")/.."
pins=$(uv pip compile pyproject.toml --universal --all-extras --python-version 3.11 --no-annotate \
    --custom-compile-command scripts/lock.sh --output-file requirements.lock "$@")
# Pinned, these would conflict with a build of torch for another version of CUDA.
grep -Ev '^(nvidia|cuda|triton)' <<<"$pins" >requirements.lock
