"""What `compare` returns for `Training` problems."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from common.repro.publishing.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_KEYS = ["problem", "method"]


@dataclass(frozen=True, eq=False, repr=False)
class Race:
    """The methods' runs on the reported seeds, each at the step size that its tuning chose.

    Attributes:
        runs: A row for each problem, method and seed. `step_size` is the multiple of the problem's
            `lr`, or 0 for a method that was not tuned. `outcome` is `finished`, `diverged` or
            `refused`, which has a `reason`. Only a run that finished has a finite `score`.
        curves: `problem`, `method`, `seed`, `evaluations`, `seconds` and `score` along each run.
        tuning: As `runs`, for every step size on the tuning seeds.
        measures: The name of each problem's score.
    """

    runs: pd.DataFrame
    curves: pd.DataFrame
    tuning: pd.DataFrame
    measures: Mapping[str, str]

    def ranking(self) -> pd.DataFrame:
        """Each method's mean `rank` among the methods, best first, with a 95% interval over seeds.

        Runs that diverged or were refused share the last places, and `note` tells of them.
        `seconds` is the time of one run on each problem.
        """
        scores = self.runs.pivot(index=["problem", "seed"], columns="method", values="score")
        ranks = scores.rank(axis=1).groupby("seed").mean()[self.runs["method"].unique()]
        table = interval(ranks, "rank").clip(1, ranks.shape[1])
        table["seconds"] = self.scores()["seconds"].groupby("method").sum()
        table["note"] = self._notes()
        return table.sort_values("rank", kind="stable")

    def scores(self) -> pd.DataFrame:
        """By problem and method: the median `score` over seeds, the `best` and the `worst`."""
        return self.runs.groupby(_KEYS, sort=False).agg(
            score=("score", "median"),
            best=("score", "min"),
            worst=("score", "max"),
            step_size=("step_size", "first"),
            seconds=("seconds", "median"),
        )

    def against(self, method: str) -> pd.DataFrame:
        """By problem and method: the score less `method`'s on the same seed, with a 95% interval.

        It is not finite if a run of either did not finish.
        """
        scores = self.runs.set_index([*_KEYS, "seed"])["score"]
        if method not in (names := list(self.runs["method"].unique())):
            raise ValueError(f"method must be one of {names}, got {method!r}")
        gaps = scores.unstack("seed").sub(
            scores.xs(method, level="method").unstack(), level=0, axis=0
        )
        order = self.scores().drop(index=method, level="method").index
        return interval(gaps.loc[order].T, "difference")

    def plot(self, x: str = "evaluations") -> Figure:
        """Each problem's scores against `x`, "evaluations" or "seconds", and the ranking.

        A line is the median over seeds, and its band their middle half. A cross is a divergence.
        """
        from common.comparison._plots import curves_and_ranks

        if x not in ("evaluations", "seconds"):
            raise ValueError(f"x must be 'evaluations' or 'seconds', got {x!r}")
        return curves_and_ranks(self.curves, self.runs, self.ranking(), self.measures, x)

    def to_latex(self, caption: str | None = None, label: str = "tab:race") -> str:
        """A table of median scores and mean ranks for the booktabs package, the best in bold.

        Whatever the `caption`, it goes on to say which runs did not finish.
        """
        ranking, seeds = self.ranking(), self.runs["seed"].nunique()
        table = self.scores()["score"].unstack("problem").loc[ranking.index, list(self.measures)]
        refused = (self.runs["outcome"] == "refused").groupby([self.runs[k] for k in _KEYS]).any()
        rows: list[list[Any]] = [
            [
                name,
                *(
                    score if np.isfinite(score) else "refused" if refused[p, name] else "diverged"
                    for p, score in table.loc[name].items()
                ),
                row["rank"],
                f"{row['low']:.1f} to {row['high']:.1f}",
            ]
            for name, row in ranking.iterrows()
        ]
        if caption is None:
            caption = (
                f"Median final score over {seeds} seeds (lower is better), and mean rank with its "
                "95% interval."
            )
        notes = [f"{name}: {note}." for name, note in self._notes(edges=False).items() if note]
        header = ["method", *map(str, self.measures), "rank", "interval"]
        return Table(header, rows, " ".join([caption, *notes])).latex(label, least_in_bold=True)

    def __repr__(self) -> str:
        return self.ranking().to_string(float_format="{:.2f}".format)

    def _notes(self, edges: bool = True) -> pd.Series:
        import pandas as pd

        sizes, notes = self.tuning["step_size"], {name: [] for name in self.runs["method"]}  # type: ignore[var-annotated]
        ends = {sizes.min(): "least", sizes.max(): "greatest"} if edges else {}
        for (problem, name), runs in self.runs.groupby(_KEYS, sort=False):
            outcomes, size = runs["outcome"], runs["step_size"].iloc[0]
            if (outcomes == "refused").any():
                notes[name].append(f"cannot play {problem} ({runs['reason'].max()})")
            elif count := (outcomes == "diverged").sum():
                notes[name].append(f"diverged on {problem} in {count} of {len(runs)} runs")
            elif size in ends:
                notes[name].append(f"chose the {ends[size]} step size on {problem}")
        return pd.Series({name: "; ".join(each) for name, each in notes.items()})


def interval(values: pd.DataFrame, name: str) -> pd.DataFrame:
    """Each column's mean under `name`, with Student's 95% interval from `low` to `high`."""
    import pandas as pd
    from scipy import stats

    with np.errstate(invalid="ignore"):
        mean, count = values.mean(skipna=False), len(values)
        reach = stats.t.ppf(0.975, count - 1) * values.sem(skipna=False) if count > 1 else np.inf
    return pd.DataFrame({name: mean, "low": mean - reach, "high": mean + reach})
