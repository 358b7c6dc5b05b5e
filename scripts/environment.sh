# Sourced with $root set. Sets $bin to the programs of the environment: $SADDLEBOOK_ENV as it is,
# or else .venv, which is made or mended first.
export SADDLEBOOK_ROOT=${SADDLEBOOK_ROOT:-$root}
if [[ -n ${SADDLEBOOK_ENV:-} ]]; then
    bin=$(CDPATH='' cd -- "$SADDLEBOOK_ENV/bin" && pwd)
else
    "${PYTHON:-python3}" "$root/scripts/make_venv.py"
    bin=$root/.venv/bin
fi
