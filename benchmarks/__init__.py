"""Saddlebook beside its peers. Run `./run_benchmarks.sh` on an idle machine."""
