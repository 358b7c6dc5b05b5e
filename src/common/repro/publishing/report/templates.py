"""Filling in the pages' templates, in which every value is text unless it is marked as markup."""

from pathlib import Path

import jinja2

WORDS = {  # each verdict's name and meaning
    "holds": ("holds", "true as printed"),
    "holds_corrected": ("holds, corrected", "true after a stated correction"),
    "fails": ("fails", "refuted by a counterexample, or at the paper's scale and settings"),
    "inconclusive": ("inconclusive", "the run does not decide it"),
    "not_run": ("not run", "the experiment that would decide it was not run"),
}

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.globals["words"] = WORDS


def render(template: str, **values: object) -> bytes:
    return f"{_ENVIRONMENT.get_template(template).render(values)}\n".encode()
