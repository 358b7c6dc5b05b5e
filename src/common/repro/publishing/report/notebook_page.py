"""An executed notebook as a small page.

nbconvert's page fetches MathJax from the network and holds a second copy of every figure. This one
has its formulas as MathML, which browsers draw themselves, and shows the published figures.
"""

import base64
import html
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import tostring

import mistune
from latex2mathml.converter import convert_to_element
from markupsafe import Markup
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from common.repro import files
from common.repro.publishing.report.templates import render
from common.repro.publishing.results import Results

if TYPE_CHECKING:  # every kernel imports this module, and nbformat takes seconds to load
    from nbformat import NotebookNode

_CODE_OR_FORMULA = re.compile(
    r"(?P<ticks>`+).+?(?P=ticks)|\\\$|\$\$(?P<block>.+?)\$\$|\$(?P<inline>(?:[^$\n]|\n(?!\n))+)\$",
    re.DOTALL,
)
_NOTEBOOK_LINK = re.compile(r'<a data-notebook="([\w.-]+)"[^>]*>')
_MARK = "\ue000"  # a private-use character, which stands in for a formula while Markdown is read


def write_notebook_page(results: Results, name: str, notebook: "NotebookNode") -> None:
    with files.locked(results.folder):
        parts = []
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                parts.append(_markdown(cell.source))
            elif cell.cell_type == "code":
                parts.append(highlight(cell.source, PythonLexer(), HtmlFormatter(cssclass="code")))
                parts += [_output(output, results.folder) for output in cell.outputs]
        entry = results.entries().get(name, {})
        page = render(
            "notebook.html.jinja",
            name=name,
            profile=entry.get("profile", results.profile),
            changed={key: entry["parameters"][key] for key in entry.get("overridden", [])},
            body=Markup("\n".join(parts)),
        )
        files.write_all({results.page(name): page})


def relinked_pages(results: Results) -> dict[Path, bytes]:
    """The pages that must change so that a link leads to a notebook exactly if that has a page."""

    def link(match: re.Match[str]) -> str:
        address = f' href="{match[1]}.html"' if results.page(match[1]).exists() else ""
        return f'<a data-notebook="{match[1]}"{address}>'

    pages = {path: path.read_bytes() for path in results.folder.glob("notebooks/*.html")}
    linked = {
        path: _NOTEBOOK_LINK.sub(link, page.decode(errors="replace")).encode()
        for path, page in pages.items()
    }
    return {path: page for path, page in linked.items() if page != pages[path]}


def _output(output: Mapping[str, Any], folder: Path) -> str:
    data = output.get("data", {"text/plain": output.get("text", "")})
    text = data.get("text/plain", "")
    if "image/png" in data:
        source = f"data:image/png;base64,{data['image/png']}"
        if named := re.fullmatch(r"<figure ([\w.-]+)>", text):
            file = folder / "figures" / f"{named[1]}.png"
            if file.exists() and file.read_bytes() == base64.b64decode(data["image/png"]):
                source = f"../figures/{file.name}"
        content = f'<img src="{html.escape(source)}" alt="{html.escape(text.strip("<>"))}">'
    elif "text/html" in data:
        content = data["text/html"]
    elif formatted := data.get("text/markdown") or data.get("text/latex"):
        content = _markdown(formatted)
    else:
        content = f"<pre>{html.escape(text)}</pre>"
    exhibit = output.get("metadata", {}).get("exhibit")
    anchor = f' id="{html.escape(exhibit)}"' if exhibit else ""
    return f'<div class="output scroll"{anchor}>{content}</div>'


def _markdown(source: str) -> str:
    """Formulas are set aside first, as in Jupyter.

    mistune's math plugin misses one that wraps, and takes a line of one that starts with + for a
    list.
    """
    formulas = []

    def set_aside(match: re.Match[str]) -> str:
        if not (latex := match["block"] or match["inline"]):
            return match[0]
        formulas.append(_mathml(latex, "block" if match["block"] else "inline"))
        return f"{_MARK}{len(formulas) - 1}{_MARK}"

    to_html = mistune.create_markdown(renderer=_Renderer(), plugins=["table", "strikethrough"])
    text = str(to_html(_CODE_OR_FORMULA.sub(set_aside, source)))
    text = text.replace("<table>", '<div class="scroll"><table>')
    text = text.replace("</table>", "</table></div>")
    return re.sub(rf"{_MARK}(\d+){_MARK}", lambda match: formulas[int(match[1])], text)


def _mathml(latex: str, display: str) -> str:
    try:
        markup = tostring(convert_to_element(latex, display=display), encoding="unicode")
    except Exception:  # the converter's errors have no common base
        return f"<code>{html.escape(latex)}</code>"
    # It writes symbols as entities, and leaves an operator that it does not know as \arg.
    markup = markup.replace("&amp;#x", "&#x").replace("<mi>\\", "<mi>")
    return f'<span class="{display}-formula">{markup}</span>'


class _Renderer(mistune.HTMLRenderer):
    """Of what is relative to notebooks/, keeps only links to notebooks: the page is elsewhere."""

    def link(self, text: str, url: str, title: str | None = None) -> str:
        if notebook := re.fullmatch(r"(?:\./)?([\w.-]+)\.ipynb(#.*)?", url):
            return f'<a data-notebook="{notebook[1]}">{text}</a>'  # see `relinked_pages`
        return super().link(text, url, title) if re.match("https?://", url) else text

    def inline_html(self, html: str) -> str:
        """HTML in a cell stays text, but for the tags that fold a solution away."""
        return re.sub(r"&lt;(/?(?:details|summary))&gt;", r"<\1>", mistune.escape(html))

    block_html = inline_html

    def image(self, text: str, url: str, title: str | None = None) -> str:
        return self.link(text, url, title)
