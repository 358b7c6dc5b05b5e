"""A table as CSV, Markdown, LaTeX and HTML. In each of them, text stays text."""

import csv
import html
import io
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple, Self

# Spreadsheets run a cell that starts like a formula. Signed numbers, as in "-1.5 ± 0.2", are safe.
_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d\s.,e±×%()/+-]*$|inf$))")
_MARKDOWN_SYNTAX = re.compile(r"([\\`*_\[\]|$~])")
_NUMBERS = re.compile(r"(?:[\d\s.,e±×%()/+−-]|to|of)*")  # such as "1.5 ± 0.2" or "3 of 5"
_PAGE_CHARACTERS = 72
PAGE_LINES = 52


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""

    @classmethod
    def from_frame(cls, frame: Any, caption: str) -> Self:
        """Take a pandas DataFrame, and its index unless that is an unnamed 0, 1, 2, ..."""
        header = [_label(column) for column in frame.columns]
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        index = frame.index
        if any(index.names) or index.dtype.kind != "i" or list(index) != list(range(len(index))):
            header = ["" if name is None else str(name) for name in index.names] + header
            labels = index if index.nlevels > 1 else [[label] for label in index]
            rows = [[*label, *row] for label, row in zip(labels, rows, strict=True)]
        return cls(header, rows, caption)

    @classmethod
    def from_markdown(cls, text: str) -> Self:
        """The cells that `markdown` wrote, as text."""
        header, _, *rows = [
            [re.sub(r"\\(.)", r"\1", html.unescape(cell)) for cell in line[2:-2].split(" | ")]
            for line in text.splitlines()
            if line.startswith("|")
        ]
        return cls(header, rows)

    def csv(self) -> str:
        """The values in full precision, without the caption."""
        text = io.StringIO()
        rows = (map(_csv_cell, row) for row in (self.header, *self.rows))
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

    def markdown(self) -> str:
        header, *rows = [[markdown_text(cell) for cell in row] for row in self._cells()]
        lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
        caption = ["", f"Table: {markdown_text(_text(self.caption))}"] if self.caption else []
        return "\n".join([*lines, *caption, ""])

    def latex(self, label: str | None = None, *, least_in_bold: bool = False) -> str:
        """A ``table`` environment for the booktabs package.

        A column of numbers is set flush right, to one precision. If the table is too wide for a
        page, it is folded into blocks that each repeat the labels of the rows.
        """
        columns = [
            _Column.of(title, [row[k] for row in self.rows], least_in_bold)
            for k, title in enumerate(self.header)
        ]
        labels = [*takewhile(lambda column: column.side == "l", columns[:-1])] or columns[:1]
        blocks = [[*labels]]
        for column in columns[len(labels) :]:
            full = sum(each.width for each in [*blocks[-1], column]) > _PAGE_CHARACTERS
            if full and len(blocks[-1]) > len(labels):
                blocks.append([*labels])
            blocks[-1].append(column)
        tabulars = []
        for block in blocks:
            header, *rows = [
                " & ".join(row) + r" \\" for row in zip(*(c.cells for c in block), strict=True)
            ] or [""]
            top = rf"\begin{{tabular}}{{{''.join(column.side for column in block)}}}"
            tabulars += [
                [top, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
            ]
        return latex_table(tabulars, self.caption, label)

    def html(self) -> str:
        def line(tag: str, row: Iterable[str]) -> str:
            cells = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
            return f"<tr>{''.join(cells)}</tr>"

        header, *rows = self._cells()
        body = "\n".join(line("td", row) for row in rows)
        return (
            f'<table class="{_NO_MATHS}">\n<thead>{line("th", header)}</thead>\n'
            f"<tbody>\n{body}\n</tbody>\n</table>{caption_html(self.caption)}"
        )

    def plain(self) -> str:
        """Aligned columns, for a terminal."""
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([*lines, self.caption] if self.caption else lines)

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        return {"text/html": self.html(), "text/plain": self.plain()}

    def _cells(self) -> list[list[str]]:
        return [[_text(cell) for cell in row] for row in (self.header, *self.rows)]


class _Column(NamedTuple):
    """A column in LaTeX, with its title."""

    cells: list[str]
    side: str
    width: int  # about, in characters

    @classmethod
    def of(cls, title: str, values: Sequence[Any], least_in_bold: bool) -> Self:
        def is_number(value: Any) -> bool:
            return (
                isinstance(value, numbers.Real) and type(value) is not bool and math.isfinite(value)
            )

        found = [value for value in values if is_number(value)]
        form = _shared_format(found)
        texts = [_text(title), *(format(v, form) if is_number(v) else _text(v) for v in values)]
        cells = [*map(latex_text, texts)]
        for row, value in enumerate(values, 1):
            if is_number(value):
                text = re.sub(r"e\+?(-?)0?(\d+)", r"$\\times 10^{\1\2}$", texts[row])
                text = re.sub("^-", "$-$", text)
                cells[row] = (
                    rf"\textbf{{{text}}}" if least_in_bold and value == min(found) else text
                )
        numeric = found or (any(texts[1:]) and all(map(_NUMBERS.fullmatch, texts[1:])))
        return cls(cells, "r" if numeric else "l", 2 + max(map(len, texts)))


def _shared_format(values: Sequence[float]) -> str:
    """The fewest decimals that give every value three digits, or else powers of ten."""
    sizes = [abs(value) for value in values if value] or [1]
    for decimals in range(6):
        if all(size * 10**decimals >= 100 or round(size, decimals) == size for size in sizes):
            if max(sizes) * 10**decimals < (1e6 if decimals else 1e12):
                return f"z.{decimals}f"
            break
    return "z.2e"


def markdown_text(text: str) -> str:
    return html.escape(_MARKDOWN_SYNTAX.sub(r"\\\1", text), quote=False)


def latex_table(tabulars: Sequence[Sequence[str]], caption: str, label: str | None) -> str:
    """These tabulars in a ``table`` environment, or in several if a page is too short."""
    if label is not None and not re.fullmatch(r"[\w:.-]+", label, re.ASCII):
        raise ValueError(f"label must be made of letters, digits and : _ . -, not {label!r}")
    start = [r"\begin{table}", r"\centering"]
    lines = [*start, rf"\caption{{{latex_text(_text(caption))}}}"]
    lines += [rf"\label{{{label}}}"] if label else []
    used = 0
    for tabular in tabulars:
        if used and used + len(tabular) > PAGE_LINES:
            lines, used = [*lines, r"\end{table}", *start, r"\emph{(continued)}\par"], 0
        lines += [r"\par\medskip"] * (used > 0) + [*tabular]
        used += len(tabular)
    return "\n".join([*lines, r"\end{table}", ""])


def latex_text(text: str) -> str:
    from pylatexenc.latexencode import unicode_to_latex

    escaped: str = unicode_to_latex(text, unknown_char_warning=False)
    # The braces keep a leading [ or * from being read as an option of the line break above.
    return f"{{{escaped}}}" if text.startswith(("[", "*")) else escaped


_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def caption_html(caption: str) -> str:
    return f'<p class="{_NO_MATHS}"><em>{html.escape(caption)}</em></p>' if caption else ""


def _csv_cell(cell: object) -> object:
    if cell is None or isinstance(cell, numbers.Number):
        return cell
    text = re.sub(r"\r\n?", "\n", str(cell))  # the writer quotes only its own line ending
    return f"'{text}" if _FORMULA.match(text) else text


def from_csv_cell(cell: str) -> str:
    """The text of a cell, without the apostrophe that `Table.csv` puts before a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"


def _label(column: object) -> str:
    parts = column if isinstance(column, tuple) else (column,)
    return " / ".join(str(part) for part in parts if part != "")


def _text(cell: object) -> str:
    """A cell on one line, with a float rounded to four digits."""
    if isinstance(cell, numbers.Real) and not isinstance(cell, numbers.Integral):
        value = float(cell)
        if math.isnan(value):
            return ""
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e6 else f"{value:.4g}"
    return "" if cell is None else " ".join(str(cell).split())
