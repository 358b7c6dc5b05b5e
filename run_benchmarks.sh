#!/usr/bin/env bash
# Install the peers into .venv, then time Saddlebook beside them. See --help.
set -euo pipefail
root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
source "$root/scripts/environment.sh"
cd "$root"
if ! "$bin/python" -c "import CGDs, cooper, torchdeq" 2>/dev/null; then
    "$bin/python" -m pip install --constraint requirements.lock -e ".[benchmarks]" >&2
fi
exec "$bin/python" -m benchmarks "$@"
