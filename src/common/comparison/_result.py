"""What `compare` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from common import style
from common.comparison._rivals import RIVALS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Among runs that solved nothing, the one that says most about the method comes first.
_TELLING = ["local_nash", "local_minimax", "neither", "degenerate", "not_stationary"]
_TELLING += ["out_of_budget", "strayed", "diverged", "refused"]
_NAMED = 5


@dataclass(frozen=True, eq=False)
class Comparison:
    """`runs` has a row for each problem, method and step size (0 if the method is not tuned).

    Its `outcome` is the kind of point reached, or `diverged`, `strayed`, `out_of_budget` or
    `refused` (a constraint). `seconds` is measured for each method's best run. `solvable` names the
    problems that have a solution.
    """

    runs: pd.DataFrame
    solvable: tuple[str, ...]

    def best(self) -> pd.DataFrame:
        """For each problem and method, its cheapest solving run, or else its most telling."""
        runs = self.runs.assign(rank=self.runs["outcome"].map(_TELLING.index))
        runs.loc[runs["solved"], "rank"] = -1
        ordered = runs.sort_values(["rank", "evaluations"], kind="stable")
        best = ordered.drop_duplicates(["problem", "method"]).sort_index()
        return best.drop(columns="rank").set_index(["problem", "method"])

    def ratios(self, cost: str = "evaluations") -> pd.DataFrame:
        """Each method's cost over the winner's, on each solvable problem; infinite if unsolved."""
        if cost not in ("evaluations", "seconds"):
            raise ValueError(f"cost must be 'evaluations' or 'seconds', got {cost!r}")
        best = self.best()
        costs = best[cost].where(best["solved"]).unstack(sort=False).loc[list(self.solvable)]
        costs = costs.clip(lower=1e-9)  # a start at the solution costs nothing
        return costs.div(costs.min(axis=1), axis=0).fillna(np.inf)

    def plot(self) -> Figure:
        """Performance profiles: the share of problems solved within a factor of the winner.

        The best five methods and your own are named, and shifted slightly so that ties both show.
        Dolan and Moré, "Benchmarking Optimization Software with Performance Profiles".
        """
        import matplotlib.pyplot as plt

        figure, axes = plt.subplots(1, 2, figsize=(12, 4.8), sharey=True, layout="constrained")
        factors = np.geomspace(1, 1000, 400)
        shares = {
            cost: (self.ratios(cost).to_numpy()[..., None] <= factors).mean(axis=0)
            for cost in ("evaluations", "seconds")
        }
        names, best = list(self.ratios()), np.argsort(-shares["evaluations"].mean(axis=1))[:_NAMED]
        named = [k for k, name in enumerate(names) if k in best or name not in RIVALS]
        for ax, (cost, share) in zip(axes, shares.items(), strict=True):
            for offset, k in enumerate(named):
                label, shift = str(names[k]).replace("$", r"\$"), 0.004 * (offset - len(named) / 2)
                ax.semilogx(factors, share[k] + shift, label=label, **style.line(str(names[k])))
            for line in np.delete(share, named, axis=0):
                ax.semilogx(factors, line, color="0.85", lw=0.8, zorder=1, label="the others")
            ax.set(xlabel=f"within this factor of the winner's {cost}", xlim=(1, 1000))
        axes[0].set(ylabel="share of the problems solved", ylim=(-0.03, 1.03))
        lines = axes[0].get_lines()[: len(named) + 1]
        figure.legend(lines, [line.get_label() for line in lines], loc="outside right center")
        return figure
