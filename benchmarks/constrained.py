"""`Auto`'s evaluations under constraints, beside the best fixed step and beside PDLP."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measure import Row, agree
from benchmarks.problems import TASKS, Task
from benchmarks.quadratic_programs import QUADRATIC_PROGRAMS
from common import methods, solve
from common.comparison import Problem
from common.comparison._trial import scales

_BUDGET, _TARGET = 45_000, 1e-4
_FIXED = (methods.AlexGDA, methods.Extragradient)
# Times 1 / L, the likeliest first. Constraints can allow more than 1.
_STEP_SIZES = [0.9 * 2 ** (k / 2) for k in sorted(range(-8, 11), key=abs)]
_PDLP = """
import json, sys, time
import numpy as np, scipy.sparse
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp

given, program = json.load(sys.stdin), pdlp.QuadraticProgram()
options = solvers_pb2.PrimalDualHybridGradientParams()
program.constraint_matrix = scipy.sparse.csc_matrix(given.pop("matrix"))
if any(diagonal := given.pop("diagonal")):
    program.set_objective_matrix_diagonal(np.array(diagonal))
for name, values in given.items():
    setattr(program, name, np.array(values))
criteria = options.termination_criteria.simple_optimality_criteria
criteria.eps_optimal_relative, criteria.eps_optimal_absolute = 1e-4, float(sys.argv[1])
started = time.process_time()
result = pdlp.primal_dual_hybrid_gradient(program, options)
seconds = time.process_time() - started
passes = result.solve_log.solution_stats.cumulative_kkt_matrix_passes
print(json.dumps([2 * passes, seconds, result.primal_solution.tolist()]))
"""


class _Peer(NamedTuple):
    evaluations: float  # two for each pass over the matrix and its transpose
    seconds: float
    x: list[float]


def _evaluations(task: Task, method: methods.Method, budget: float, every: int) -> float:
    options: dict[str, Any] = {"measure": task.error, "target": _TARGET, "check_every": every}
    run = solve(
        task.game, method, task.x0, task.y0, 10**6, 0, max_evaluations=int(budget), **options
    )
    return run.evaluations if run.history.measure[-1] <= _TARGET else np.inf


def _best_fixed_step(task: Task, budget: float) -> float:
    best, chosen, slope = np.inf, 0.0, scales(Problem(task.game, task.x0, task.y0))[1]
    for size in _STEP_SIZES:
        for kind in _FIXED:
            if (spent := _evaluations(task, kind(size / slope), min(best, budget), 20)) < best:
                best, chosen = spent, size
    if chosen in (min(_STEP_SIZES), max(_STEP_SIZES)):
        raise RuntimeError(f"the best fixed step, {chosen:.3g} / L, is at the edge of the search")
    return best


def _pdlp(program: dict[str, Any], absolute: float = 0) -> _Peer:
    """To its own test, at a relative tolerance of 1e-4."""
    size = len(program["c"])
    lower, upper = np.array(program.get("bounds", [(0, np.inf)] * size), float).T.tolist()
    rows = [program.get(f"A_{kind}", np.zeros((0, size))) for kind in ("ub", "eq")]
    most, equal = (list(program.get(f"b_{kind}", [])) for kind in ("ub", "eq"))
    given = {
        "matrix": np.vstack(rows).tolist(),
        "objective_vector": program["c"].tolist(),
        "constraint_lower_bounds": [-np.inf] * len(most) + equal,
        "constraint_upper_bounds": most + equal,
        "variable_lower_bounds": lower,
        "variable_upper_bounds": upper,
        "diagonal": list(program.get("diagonal", ())),
    }
    # In a process of its own, so that its native libraries never meet torch's.
    command = [sys.executable, "-c", _PDLP, str(absolute)]
    done = subprocess.run(
        command, input=json.dumps(given), capture_output=True, text=True, check=True
    )
    return _Peer(*json.loads(done.stdout.splitlines()[-1]))


def rows() -> Iterator[Row]:
    ratios = []
    for name, make in TASKS.items():
        ours = _evaluations(task := make(), methods.Auto(), _BUDGET, 1)
        # A rival that needs over twice as many is credited with twice, which only flatters it.
        peers = {"best fixed step": min(_best_fixed_step(task, 2 * ours), 2 * ours)}
        if task.program:
            peers["PDLP"] = _pdlp(task.program).evaluations
        peer = min(peers, key=peers.__getitem__)
        ratios.append(ours / peers[peer])
        label = f"{peer}, at least" if peers[peer] == 2 * ours else peer
        yield Row(f"`Auto`, {name}", label, [ours], [peers[peer]], "", None, "evaluations")
    mean = float(np.exp(np.log(ratios).mean()))
    yield Row("`Auto`, geometric mean", "the better peer", [mean], [1], "", 2, "times")


def quadratic() -> Iterator[Row]:
    ratios = []
    for name, make in QUADRATIC_PROGRAMS.items():
        game, x0, y0, error, program = make()
        assert program is not None
        run = solve(game, methods.Auto(), x0, y0, tol=0, measure=error, target=_TARGET)
        peer = _pdlp(program, absolute=_TARGET)
        points = np.array([run.x.numpy(), peer.x])
        same = agree("optima", *(points**2 @ program["diagonal"] / 2 + points @ program["c"]), 1e-2)
        ratios.append(run.evaluations / peer.evaluations)
        costs = [run.evaluations], [peer.evaluations]
        yield Row(f"`Auto`, {name}", "PDLP", *costs, same, None, "evaluations")
    mean = float(np.exp(np.log(ratios).mean()))
    yield Row("`Auto`, geometric mean", "PDLP", [mean], [1], "", 3, "times")


def seconds() -> Iterator[Row]:
    """Processor time on the linear programs, with our steps known beforehand and not tested."""
    for name in ("packing program", "transport", "packing, mixed units"):
        game, x0, y0, error, program = TASKS[name]()
        assert program is not None
        steps = solve(game, methods.Auto(), x0, y0, tol=0, measure=error, target=_TARGET).steps
        ours, theirs = [], []
        for _ in range(3):
            started = time.process_time()
            solve(game, methods.Auto(), x0, y0, steps, tol=0)
            ours.append(time.process_time() - started)
            theirs.append(_pdlp(program).seconds)
        yield Row(f"`Auto`, {name}", "PDLP", ours, theirs, "")
