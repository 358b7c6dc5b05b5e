"""A race as a table for a paper, with a block of rows for each problem."""

from __future__ import annotations

import math
import re
from itertools import chain
from typing import TYPE_CHECKING, Any

from common.games._oracle import pair
from common.repro.publishing.tables import PAGE_LINES, latex_table, latex_text

if TYPE_CHECKING:
    import pandas as pd

    from common.comparison._race import Race

_EDGE = "†"
_OVERSPENT = 1.05
_COLUMNS = r"lrclp{0.23\linewidth}r"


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
            if (runs["outcome"] == "refused").all():
                table[problem, name] |= {"step size": "", "other settings": ""}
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
    budgets = race.runs["problem"].map({k: p.max_evaluations for k, p in race.problems.items()})
    spent = (race.runs["evaluations"] / budgets).groupby(race.runs["method"], sort=False).max()
    for name, share in spent[spent > _OVERSPENT].items():
        said += f" The last step of {name} went {share - 1:.0%} over the budget."
    if any(race.runs["edges"]):
        said += f" A {_EDGE} marks a choice at the edge of its search."
    return said


def latex(race: Race, caption: str | None, label: str) -> str:
    table, scores = rows(race), race.scores()["score"]

    def line(name: Any, *cells: str) -> str:
        return " & ".join([latex_text(" ".join(str(name).split())), *cells]) + r" \\"

    def heading(text: str) -> list[str]:
        return [r"\midrule", rf"\multicolumn{{6}}{{l}}{{\emph{{{latex_text(text)}}}}} \\"]

    blocks = []
    for problem, training in race.problems.items():
        block = heading(f"{problem}: {training.measure}, {training.max_evaluations:,} evaluations")
        for name, row in table.loc[problem].iterrows():
            median, *others = map(_maths, row)
            best = scores[problem, name] == scores[problem].min() < math.inf
            others[2] = others[2] and rf"\raggedright {others[2].replace(' = ', '~=~')}"
            block += [line(name, rf"\textbf{{{median}}}" if best else median, *others)]
        blocks.append(block)
    if len(race.problems) > 1:
        ranks = (
            line(name, f"{row['rank']:.1f}", f"{row['low']:.1f} to {row['high']:.1f}", "", "", "")
            for name, row in race.ranking().iterrows()
        )
        blocks.append([*heading("mean rank on all problems, and its 95% interval"), *ranks])
    header = line("method", *table.columns[:-1], r"\shortstack{tuning\\runs}")
    top = [r"\footnotesize\setlength{\tabcolsep}{4pt}", rf"\begin{{tabular}}{{{_COLUMNS}}}"]
    step = max(1, (PAGE_LINES - 6) // len(blocks[0]))
    pages = [
        [*top, r"\toprule", header, *chain(*blocks[k : k + step]), r"\bottomrule", r"\end{tabular}"]
        for k in range(0, len(blocks), step)
    ]
    return latex_table(pages, " ".join(filter(None, [caption, rules(race)])), label)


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
