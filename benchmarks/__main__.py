"""Run the benchmarks and print a Markdown table."""

import argparse
import os
import platform
from functools import partial

import numpy as np
import torch

from benchmarks import (
    anderson,
    constrained,
    diagnosis,
    everyday,
    gan_precision,
    gan_steps,
    images,
    linear,
    memory,
    model_sizes,
    small_steps,
    training,
)

BENCHMARKS = {
    "anderson": anderson.rows,
    "cgd": training.cgd,
    "cgd-start": training.cgd_from_the_start,
    "cgd-sizes": training.cgd_at_two_sizes,
    "adam": model_sizes.adam,
    "adam-memory": model_sizes.memory,
    "other-methods": model_sizes.other_methods,
    "functions": everyday.functions,
    "matrices": everyday.matrices,
    "matrix-games": everyday.matrix_games,
    "mixer": everyday.mixer,
    "inspection": everyday.inspection,
    "extra-adam": training.extra_adam,
    "gan": images.gan_overhead,
    "gan-step": gan_steps.rows,
    "gan-step-compiled": partial(gan_steps.rows, compiled=True),
    "gan-precision": gan_precision.rows,
    "solve": linear.extragradient,
    "steps": small_steps.beside_numpy,
    "races": small_steps.races,
    "carry": small_steps.carry,
    "auto": constrained.rows,
    "auto-quadratic": constrained.quadratic,
    "auto-seconds": constrained.seconds,
    "gmres": linear.gmres_cycles,
    "radii": linear.radii,
    "attack": images.attack,
    "diagnose": diagnosis.on_the_image_gans,
    "diagnose-memory": diagnosis.memory,
    "micro-batches": memory.of_micro_batches,
    "checkpoints": memory.of_checkpoints,
    "cluster": memory.on_a_cluster,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="run_benchmarks.sh", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"unknown benchmark {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")
    gpu = f"{torch.cuda.get_device_name()}, " if torch.cuda.is_available() else ""
    print(
        f"{gpu}{platform.machine()}, {os.cpu_count()} cores, {torch.get_num_threads()} threads, "
        f"Python {platform.python_version()}, torch {torch.__version__}, NumPy {np.__version__}\n"
    )
    print("| work | ours | peer | ours / peer (range) | target | agreement |")
    print("|---|---|---|---|---|---|")
    for name in names:
        for row in BENCHMARKS[name]():
            print("|", " | ".join(row.cells()), "|", flush=True)


if __name__ == "__main__":
    main()
