#!/usr/bin/env bash
# Set up .venv if need be, then open the notebooks in JupyterLab, which gets any flags.
set -euo pipefail
root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
source "$root/scripts/environment.sh"
exec "$bin/saddlebook" lab "$@"
