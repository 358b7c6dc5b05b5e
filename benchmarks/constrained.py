"""`Auto`'s evaluations under constraints, beside the best fixed step and beside PDLP."""

import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measure import Row
from benchmarks.problems import TASKS, Task
from common import methods, solve
from common.comparison import Problem
from common.comparison._trial import scales

_BUDGET, _TARGET = 45_000, 1e-4
_FIXED = (methods.AlexGDA, methods.Extragradient)
_STEP_SIZES = (0.9, 2.7, 0.3, 8.1, 0.1)  # times 1 / L; constraints can allow more than 1
_PDLP = """
import json, sys
import numpy as np, scipy.sparse
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp

given, program = json.load(sys.stdin), pdlp.QuadraticProgram()
options = solvers_pb2.PrimalDualHybridGradientParams()
program.constraint_matrix = scipy.sparse.csc_matrix(given.pop("matrix"))
for name, values in given.items():
    setattr(program, name, np.array(values))
criteria = options.termination_criteria.simple_optimality_criteria
criteria.eps_optimal_relative, criteria.eps_optimal_absolute = 1e-4, 0
log = pdlp.primal_dual_hybrid_gradient(program, options).solve_log
print(log.solution_stats.cumulative_kkt_matrix_passes)
"""


def _evaluations(task: Task, method: methods.Method, budget: float, every: int) -> float:
    options: dict[str, Any] = {"measure": task.error, "target": _TARGET, "check_every": every}
    run = solve(
        task.game, method, task.x0, task.y0, 10**6, 0, max_evaluations=int(budget), **options
    )
    return run.evaluations if run.history.measure[-1] <= _TARGET else np.inf


def _best_fixed_step(task: Task, budget: float) -> float:
    best, slope = np.inf, scales(Problem(task.game, task.x0, task.y0))[1]
    for size in _STEP_SIZES:
        for kind in _FIXED:
            best = min(best, _evaluations(task, kind(size / slope), min(best, budget), 20))
    return best


def _pdlp(program: dict[str, Any]) -> float:
    """Two evaluations for each pass over the matrix and its transpose, to its own test at 1e-4."""
    size = len(program["c"])
    rows = [program.get(f"A_{kind}", np.zeros((0, size))) for kind in ("ub", "eq")]
    most, equal = (list(program.get(f"b_{kind}", [])) for kind in ("ub", "eq"))
    given = {
        "matrix": np.vstack(rows).tolist(),
        "objective_vector": program["c"].tolist(),
        "constraint_lower_bounds": [-np.inf] * len(most) + equal,
        "constraint_upper_bounds": most + equal,
        "variable_lower_bounds": [
            -np.inf if low is None else low for low, _ in program.get("bounds", [(0, None)] * size)
        ],
        "variable_upper_bounds": [np.inf] * size,
    }
    # In a process of its own, so that its native libraries never meet torch's.
    command = [sys.executable, "-c", _PDLP]
    done = subprocess.run(
        command, input=json.dumps(given), capture_output=True, text=True, check=True
    )
    return 2 * float(done.stdout.split()[-1])


def rows() -> Iterator[Row]:
    ratios = []
    for name, make in TASKS.items():
        ours = _evaluations(task := make(), methods.Auto(), _BUDGET, 1)
        # A rival that needs over twice as many is credited with twice, which only flatters it.
        peers = {"best fixed step": min(_best_fixed_step(task, 2 * ours), 2 * ours)}
        if task.program:
            peers["PDLP"] = _pdlp(task.program)
        peer = min(peers, key=peers.__getitem__)
        ratios.append(ours / peers[peer])
        label = f"{peer}, at least" if peers[peer] == 2 * ours else peer
        yield Row(f"`Auto`, {name}", label, [ours], [peers[peer]], "", None, "evaluations")
    mean = float(np.exp(np.log(ratios).mean()))
    yield Row("`Auto`, geometric mean", "the better peer", [mean], [1], "", 2, "times")
