"""A race as a table for a paper, with a block of rows for each problem."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

from common.games._oracle import pair
from common.repro.publishing.tables import latex_table, latex_text

if TYPE_CHECKING:
    import pandas as pd

    from common.comparison._race import Race

_EDGE = "†"


def rows(race: Race) -> pd.DataFrame:
    import pandas as pd

    table, scores = {}, race.scores()
    for problem, training in race.problems.items():
        for name, row in scores.loc[problem].sort_values("score", kind="stable").iterrows():
            runs = race.runs[(race.runs["problem"] == problem) & (race.runs["method"] == name)]
            failed = runs["outcome"][runs["outcome"] != "finished"]
            rates = dict.fromkeys(_number(row["step_size"] * rate) for rate in pair(training.lr))
            edges = dict.fromkeys(row["edges"], _EDGE)
            settings = (f"{k} = {_value(v)}{edges.get(k, '')}" for k, v in row["settings"].items())
            spread = f"{_number(row['best'])} to {_number(row['worst'])}"
            table[problem, name] = {
                "median": failed.iloc[0] if row["score"] == math.inf else _number(row["score"]),
                "range": f"{len(failed)} of {len(runs)} {failed.iloc[0]}"
                if len(failed)
                else spread,
                "step size": ", ".join(rates) + edges.get("step size", "")
                if row["step_size"]
                else "not tuned",
                "other settings": ", ".join(settings),
                "tuning runs": str(row["tuning runs"]),
            }
    index = pd.MultiIndex.from_tuples(table, names=["problem", "method"])
    return pd.DataFrame(table.values(), index)


def rules(race: Race) -> str:
    """What a reader of `rows` must know."""
    seeds, tuning_seeds = (each["seed"].nunique() for each in (race.runs, race.tuning))
    tails = {training.tail for training in race.problems.values()}
    span = f"last {tails.pop():.0%}" if len(tails) == 1 else "end"
    judged = "its last" if span == "last 0%" else f"its mean over the {span} of the budget"
    said = f"Median and range over {_seeds(seeds)}; lower is better. A run's score is {judged}."
    if tuning_seeds:
        said += f" The settings were chosen on {_seeds(tuning_seeds, 'other ')}."
    if any(race.runs["edges"]):
        said += f" A {_EDGE} marks the least or the greatest value that was tried."
    return said


def latex(race: Race, caption: str | None, label: str) -> str:
    table, scores = rows(race), race.scores()["score"]

    def line(name: Any, *cells: str) -> str:
        return " & ".join([latex_text(" ".join(str(name).split())), *cells]) + r" \\"

    def heading(text: str) -> list[str]:
        return [r"\midrule", rf"\multicolumn{{6}}{{l}}{{\emph{{{latex_text(text)}}}}} \\"]

    lines = [r"\small\setlength{\tabcolsep}{4pt}", r"\begin{tabular}{lrcllr}", r"\toprule"]
    lines += [line("method", *table.columns)]
    for problem, training in race.problems.items():
        lines += heading(f"{problem}: {training.measure}, {training.max_evaluations:,} evaluations")
        for name, row in table.loc[problem].iterrows():
            median, *others = map(_maths, row)
            best = scores[problem, name] == scores[problem].min() < math.inf
            lines += [line(name, rf"\textbf{{{median}}}" if best else median, *others)]
    if len(race.problems) > 1:
        lines += heading("mean rank on all problems, and its 95% interval")
        lines += [
            line(name, f"{row['rank']:.1f}", f"{row['low']:.1f} to {row['high']:.1f}", "", "", "")
            for name, row in race.ranking().iterrows()
        ]
    lines += [r"\bottomrule", r"\end{tabular}"]
    return latex_table(lines, " ".join(filter(None, [caption, rules(race)])), label)


def _seeds(count: int, kind: str = "") -> str:
    return f"{count} {kind}seed{'s' * (count > 1)}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e6 else f"{value:z.3g}"


def _value(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else getattr(value, "__name__", str(value))


def _maths(cell: str) -> str:
    """With real minus signs and powers of ten."""
    text = r"$^\dagger$".join(map(latex_text, cell.split(_EDGE)))
    text = re.sub(r"(?<=\d)e\+?(-?)0?(\d+)", r"$\\times10^{\1\2}$", text)
    return re.sub(r"(?<![\w{])-(?=\d)", "$-$", text).replace("-inf", r"$-\infty$")
