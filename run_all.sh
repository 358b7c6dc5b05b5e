#!/usr/bin/env bash
# Reproduce the papers: set up .venv if need be, then execute the notebooks. See --help.
set -euo pipefail
root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
source "$root/scripts/environment.sh"
exec "$bin/saddlebook" run "$@"
