"""A table as CSV, Markdown, LaTeX and HTML. In each of them, text stays text."""

import csv
import html
import io
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

# Spreadsheets run a cell that starts like a formula. Signed numbers, as in "-1.5 ± 0.2", are safe.
_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d\s.,e±×%()/+-]*$|inf$))")
_MARKDOWN_SYNTAX = re.compile(r"([\\`*_\[\]|$~])")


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
        csv.writer(text, lineterminator="\n").writerows(
            [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
            for row in (self.header, *self.rows)
        )
        return text.getvalue()

    def markdown(self) -> str:
        def escape(text: str) -> str:
            return html.escape(_MARKDOWN_SYNTAX.sub(r"\\\1", text), quote=False)

        header, *rows = [[escape(cell) for cell in row] for row in self._cells()]
        lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
        caption = ["", f"Table: {escape(_text(self.caption))}"] if self.caption else []
        return "\n".join([*lines, *caption, ""])

    def latex(self) -> str:
        """A ``table`` environment for the booktabs package."""
        from pylatexenc.latexencode import UnicodeToLatexEncoder

        escape = UnicodeToLatexEncoder(unknown_char_warning=False).unicode_to_latex
        # The braces keep a leading [ or * from being read as an option of the line break above.
        header, *rows = [
            " & ".join(f"{{{escape(c)}}}" if c.startswith(("[", "*")) else escape(c) for c in row)
            + r" \\"
            for row in self._cells()
        ]
        return "\n".join(
            [
                r"\begin{table}",
                r"\centering",
                rf"\caption{{{escape(_text(self.caption))}}}",
                rf"\begin{{tabular}}{{{'l' * len(self.header)}}}",
                *[r"\toprule", header, r"\midrule", *rows, r"\bottomrule"],
                r"\end{tabular}",
                r"\end{table}",
                "",
            ]
        )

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


_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def caption_html(caption: str) -> str:
    return f'<p class="{_NO_MATHS}"><em>{html.escape(caption)}</em></p>' if caption else ""


def from_csv_cell(cell: str) -> str:
    """The text of a cell, without the apostrophe that `Table.csv` puts before a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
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
