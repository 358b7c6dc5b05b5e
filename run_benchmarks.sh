#!/usr/bin/env bash
# Install the peers into .venv, then time Saddlebook beside them. See --help.
set -euo pipefail
root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
source "$root/scripts/environment.sh"
cd "$root"
if ! "$bin/python" -c "import CGDs, cooper, ortools, torchdeq" 2>/dev/null; then
    echo "Installing the peers" >&2
    "$bin/python" -m pip install --quiet --constraint requirements.lock -e ".[benchmarks]" >&2
fi
exec "$bin/python" -m benchmarks "$@"
