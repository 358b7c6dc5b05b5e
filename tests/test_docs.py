import ast
import inspect
import re
import sys
from enum import Enum
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest

from common import games, methods

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SADDLEBOOK_JOBS", "1")  # no worker could import the page
    module = ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), vars(module))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_signatures_of_games_and_methods_are_the_real_ones():
    known = {name: getattr(module, name) for module in (games, methods) for name in module.__all__}
    calls = re.findall(r"`([A-Z]\w+)\(([^`]+)\)`", (ROOT / "docs/methods.md").read_text())
    assert len(calls) > 15
    for name, arguments in calls:
        call = ast.parse(f"f({arguments})", mode="eval").body
        stated = [(each.id, inspect.Parameter.empty) for each in call.args]
        stated += [(each.arg, ast.literal_eval(each.value)) for each in call.keywords]
        parameters = inspect.signature(known[name]).parameters.values()
        real = [(p.name, p.default) for p in parameters if p.kind is not p.KEYWORD_ONLY]
        assert real[: len(stated)] == stated, name


PUBLIC = ["common"] + [
    f"common.{name}" for name in ("games", "methods", "optim", "comparison", "theory", "repro")
]
# The library makes these, so a user passes them no arguments.
RESULTS = ["Run", "History", "Diagnosis", "Race", "Comparison", "Game", "Oracle", "Linearization"]


@pytest.mark.parametrize("module", [*map(import_module, PUBLIC)], ids=PUBLIC)
def test_the_reference_has_the_public_names_and_the_docstrings_their_arguments(module):
    section = (ROOT / "docs/reference.md").read_text().split(f"## `{module.__name__}`")[1]
    rows = re.findall(r"^\| (.*?) \|", section.split("\n## ")[0], re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(module.__all__)

    for name in set(module.__all__) - set(RESULTS):
        each = getattr(module, name)
        if callable(each) and not (isinstance(each, type) and issubclass(each, Enum | Warning)):
            arguments = inspect.signature(each).parameters
            if len(arguments) > 1:
                labels = re.findall(r"^    ([\w*, ]+):", inspect.getdoc(each), re.MULTILINE)
                assert set(arguments) <= set(re.findall(r"\w+", " ".join(labels))), name
