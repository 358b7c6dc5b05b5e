"""What `compare` returns for `Training` problems."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from common import _checks
from common.comparison import _intervals, _race_table
from common.comparison._training import Training

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_KEYS = ["problem", "method"]


@dataclass(frozen=True, eq=False, repr=False)
class Race:
    """The methods' runs on the reported seeds, each with the settings that its tuning chose.

    Attributes:
        runs: A row for each problem, method and seed. `step_size` is the multiple of the problem's
            `lr`, or 0 for a method that was not tuned, and `settings` has what a `Grid` chose.
            `edges` names those of them that were at an end of the search. `outcome` is `finished`,
            or else `diverged` or `refused`, with a `reason` and an infinite `score`.
        curves: `problem`, `method`, `seed`, `evaluations`, `seconds` and `score` along each run.
        tuning: As `runs`, for all that was tried on the tuning seeds.
        problems: The `Training`s by name.
        own: The names of the methods that are not rivals.
    """

    runs: pd.DataFrame
    curves: pd.DataFrame
    tuning: pd.DataFrame
    problems: Mapping[str, Training]
    own: tuple[Any, ...] = ()

    @property
    def measures(self) -> dict[str, str]:
        """The name of each problem's score."""
        return {name: training.measure for name, training in self.problems.items()}

    def ranking(self) -> pd.DataFrame:
        """Each method's mean `rank` among the methods, best first, with a 95% interval over seeds.

        Runs that diverged or were refused share the last places, and `note` tells of them.
        `seconds` is the time of one run on each problem. `tuning runs` is a sum over them.
        """
        scores = self.runs.pivot(index=["problem", "seed"], columns="method", values="score")
        table = _intervals.of_ranks(scores.rank(axis=1)[self.runs["method"].unique()])
        totals = self.scores()[["seconds", "tuning runs"]].groupby("method", sort=False).sum()
        return table.join(totals).assign(note=self._notes()).sort_values("rank", kind="stable")

    def scores(self) -> pd.DataFrame:
        """By problem and method: the median `score` over seeds, the `best` and the `worst`."""
        table = self.runs.groupby(_KEYS, sort=False).agg(
            score=("score", "median"),
            best=("score", "min"),
            worst=("score", "max"),
            **{name: (name, "first") for name in ("step_size", "settings", "edges")},
            seconds=("seconds", "median"),
        )
        tried = self.tuning.groupby(_KEYS, sort=False).size()
        table["tuning runs"] = [tried.get(key, 0) for key in table.index]
        return table

    def against(self, method: Any, level: float = 0.95) -> pd.DataFrame:
        """By problem and method: the score minus `method`'s on the same seed, with an interval.

        It is not finite if a run of either did not finish. Each interval holds with the probability
        `level`; for all of n intervals to hold at once, take 1 - 0.05 / n.
        """
        scores = self.runs.set_index([*_KEYS, "seed"])["score"]
        if method not in (names := list(self.runs["method"].unique())):
            raise ValueError(f"method must be one of {names}, got {method!r}")
        gaps = scores.unstack("seed").sub(
            scores.xs(method, level="method").unstack(), level=0, axis=0
        )
        order = self.scores().drop(index=method, level="method").index
        level = _checks.number("level", level, _checks.FRACTION)
        return _intervals.of_means(gaps.loc[order].T, "difference", level)

    def plot(self, x: str = "evaluations", also: Collection[Any] = ()) -> Figure:
        """Each problem's scores against `x`, "evaluations" or "seconds", and the ranking.

        A line is the median over seeds, and its band their middle half. A cross is a divergence.
        Your best five are bold. The rivals are grey, but for the best and those named in `also`.
        """
        from common.comparison._plots import curves_and_ranks

        if x not in ("evaluations", "seconds"):
            raise ValueError(f"x must be 'evaluations' or 'seconds', got {x!r}")
        return curves_and_ranks(self, x, also)

    def table(self) -> pd.DataFrame:
        """The rows of `to_latex`, as text."""
        return _race_table.rows(self)

    def rules(self) -> str:
        """A caption for `table`, which says how the race was run."""
        return _race_table.rules(self)

    def to_latex(self, caption: str | None = None, label: str = "tab:race") -> str:
        """A table for the booktabs package: scores with their ranges, chosen settings and ranks.

        Whatever the `caption`, it goes on to say how the race was run.
        """
        return _race_table.latex(self, caption, label)

    def __repr__(self) -> str:
        return self.ranking().to_string(float_format="{:.2f}".format)

    def _notes(self) -> pd.Series:
        import pandas as pd

        notes: dict[Any, list[str]] = {name: [] for name in self.runs["method"]}
        for (problem, name), runs in self.runs.groupby(_KEYS, sort=False):
            outcomes, edges = runs["outcome"], runs["edges"].iloc[0]
            if (refused := outcomes == "refused").any():
                notes[name].append(f"cannot play {problem} ({runs['reason'][refused].iloc[0]})")
            elif count := (outcomes == "diverged").sum():
                notes[name].append(f"diverged on {problem} in {count} of {len(runs)} runs")
            if edges and not refused.all():
                notes[name].append(f"{' and '.join(edges)} at the edge of the search on {problem}")
        return pd.Series({name: "; ".join(each) for name, each in notes.items()})
