"""What `compare` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from common.repro.publishing.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Among runs that solved nothing, the one that says most about the method comes first.
_BY_INTEREST = ["local_nash", "local_minimax", "neither", "degenerate", "not_stationary"]
_BY_INTEREST += ["out_of_budget", "strayed", "diverged", "refused"]
_SHORT = dict.fromkeys(_BY_INTEREST, "wrong point") | {"out_of_budget": "too slow"}
_SHORT |= {outcome: outcome for outcome in ("strayed", "diverged", "refused")}
_COSTS = ("evaluations", "seconds")


@dataclass(frozen=True, eq=False)
class Comparison:
    """`runs` has a row for each problem, method, step size (0 if it is not tuned) and `settings`.

    Its `outcome` is the kind of point reached, or `diverged`, `strayed`, `out_of_budget` or
    `refused` (a constraint, or an error, which is the `reason`). For each method's best run,
    `seconds` is measured, and `at_edge` says whether a better choice may lie beyond those tried.
    `solvable` names the problems that have a solution.
    """

    runs: pd.DataFrame
    solvable: tuple[str, ...]
    max_evaluations: int
    tol: float

    def best(self) -> pd.DataFrame:
        """For each problem and method, its cheapest solving run, or else its nearest miss."""
        runs = self.runs.assign(rank=self.runs["outcome"].map(_BY_INTEREST.index))
        runs.loc[runs["solved"], "rank"] = -1
        ordered = runs.sort_values(["rank", "evaluations"], kind="stable")
        best = ordered.drop_duplicates(["problem", "method"]).sort_index()
        return best.drop(columns="rank").set_index(["problem", "method"])

    def ratios(self, cost: str = "evaluations") -> pd.DataFrame:
        """Each method's cost over the winner's, on each solvable problem; infinite if unsolved."""
        if cost not in _COSTS:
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
        from common.comparison._plots import performance_profiles

        ratios = {cost: self.ratios(cost) for cost in _COSTS}
        return performance_profiles(ratios, [*self.runs["method"][self.runs["at_edge"]]])

    def ranking(self) -> pd.DataFrame:
        """The methods by the problems that they solved, and then by their typical cost.

        A typical factor is the geometric mean, over the problems that a method solved, of its cost
        over the winner's. Wrong stops are the problems on which some step size ended at a point
        that a player would rather leave. Nothing here is random, so there are no intervals.
        Methods that tie share a place.
        """
        import pandas as pd

        runs, ratios = self.runs, {cost: self.ratios(cost) for cost in _COSTS}
        at_each_size = (
            runs[runs["solved"]].groupby(["method", "step_size"], sort=False)["problem"].nunique()
        )

        def problems_with(outcome: str) -> pd.Series:
            seen = runs["problem"].where(runs["outcome"] == outcome)
            return seen.groupby(runs["method"], sort=False).nunique()

        typical = {
            f"typical factor, {cost}": np.exp(np.log(each.replace(np.inf, np.nan)).mean())
            for cost, each in ratios.items()
        }
        columns = {
            "solved": (ratios["evaluations"] < np.inf).sum(),
            "with one step size": at_each_size.groupby("method", sort=False).max(),
            "wins": (ratios["evaluations"] == 1).sum(),
            **typical,
            "wrong stops": problems_with("neither"),
            "refused": problems_with("refused"),
            "best at an edge": runs.groupby("method", sort=False)["at_edge"].sum(),
        }
        table = pd.DataFrame(columns, runs["method"].unique()).rename_axis("method")
        table["with one step size"] = table["with one step size"].fillna(0).astype(int)
        table = table.sort_values(["solved", next(iter(typical))], ascending=[False, True])
        merits = pd.Series(zip(-table["solved"], table[next(iter(typical))].fillna(0), strict=True))
        table.insert(0, "place", merits.rank(method="min").astype(int).to_numpy())
        return table

    def to_latex(self, caption: str | None = None, label: str = "tab:race") -> str:
        """Two tables for the booktabs package: the evaluations to the tolerance, with the least in
        bold, and the step sizes and settings of those runs."""
        best, order = self.best(), self.ranking().index

        def table(cells: Any, caption: str) -> Table:
            wide = cells.unstack("problem", sort=False).loc[order, list(self.solvable)]
            return Table.from_frame(wide.rename(index=str), caption)

        costs = best["evaluations"].astype(object)
        costs = costs.where(best["solved"], best["outcome"].map(_SHORT))
        if caption is None:
            caption = (
                f"Evaluations to shrink the gradient to {self.tol:g} of its first size, at each "
                f"method's best step size. The budget is {self.max_evaluations:,}."
            )
        if edges := [f"{name} on {problem}" for problem, name in best.index[best["at_edge"]]]:
            caption += f" The best choice is at the edge of the search for {', '.join(edges)}."
        chosen = best.apply(_choice, axis=1)
        about = "The step size of each of those runs, in units of 1 / L, and its other settings."
        first = table(costs, caption).latex(label, least_in_bold=True)
        return first + table(chosen, about).latex(f"{label}:settings")


def _choice(run: Any) -> str:
    size = f"{run['step_size']:g}" if run["step_size"] else "not tuned"
    settings = (f"{name} = {value}" for name, value in run["settings"].items())
    return ", ".join([size, *settings]) if run["solved"] else ""
