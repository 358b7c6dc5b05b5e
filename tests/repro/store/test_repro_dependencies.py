import dataclasses
import functools
import importlib
import random
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import torch

from common.repro.errors import SettingError
from common.repro.store import sources


@dataclasses.dataclass(frozen=True)
class Rule:
    lr: float
    note: str = dataclasses.field(default="", compare=False)


def test_different_arguments_have_different_keys(key):
    big, changed = np.zeros(10_000), np.zeros(10_000)
    changed[5000] = 1e-300
    values = [
        *(1, 1.0, True, "1", None, 0.1, np.nextafter(0.1, 1).item(), np.float32(0.1)),
        *([1, 2], (1, 2), [[1], 2], {1: 2}, {1, 2}, {"a": 1, "b": 2}, {"b": 2, "a": 1}),
        *(big, changed, big.reshape(100, 100), big.astype(np.int64), torch.from_numpy(big)),
        *(torch.float32, torch.float64, torch.tanh, torch.sin, np.sin, np.cos, torch.optim.Adam),
        *(Rule(0.1), Rule(0.2), Rule, lambda x: x + 1, lambda x: x + 2),
    ]
    assert len({key(value=value) for value in values}) == len(values)


class Scaled:
    def __init__(self, function, factor):
        functools.update_wrapper(self, function)
        self.factor = factor

    def __call__(self, x):
        return self.factor * self.__wrapped__(x)


def test_functions_that_share_a_name_have_different_keys(key):
    def functions():
        sigmoid = torch.nn.functional.sigmoid
        modes = [torch.no_grad(), torch.enable_grad(), torch.inference_mode()]
        modes += [torch.inference_mode(False), torch.autocast("cpu")]
        modes += [torch.autocast("cpu", enabled=False)]
        return [
            *(np.eye(2).dot, (5 * np.eye(2)).dot, torch.ones(2).mul, torch.zeros(2).mul),
            *({1: 2}.get, {1: 3}.get, (2.0).__mul__, (3.0).__mul__, random.random),
            *(sigmoid, torch.func.grad(sigmoid), torch.func.grad(torch.func.grad(sigmoid))),
            *(functools.cache(sigmoid), Scaled(sigmoid, 2), Scaled(sigmoid, 3)),
            *(mode(sigmoid) for mode in modes),
            *(torch.no_grad()(cell(f"def f(): return {n}")["f"]) for n in (1, 2)),
        ]

    keys = [key(f=function) for function in functions()]
    assert len(set(keys)) == len(keys)
    assert keys == [key(f=function) for function in functions()]


def test_equal_arguments_have_one_key(key):
    matrix = np.arange(6.0).reshape(2, 3)
    assert key(a=1, b=matrix) == key(b=np.asfortranarray(matrix), a=1)
    assert key(rule=Rule(0.1, "here")) == key(rule=Rule(0.1, "there"))


def test_timing_and_versions_are_part_of_the_key(key, monkeypatch):
    before = key()
    assert key(timed=True) != before
    monkeypatch.setattr(sources, "installed_version", lambda _: "99")
    assert key() != before


def test_paths_count_by_content(key, tmp_path):
    for name in "ab":
        (tmp_path / name / "deep").mkdir(parents=True)
        (tmp_path / name / "deep/data").write_text("one")
    assert key(data=tmp_path / "a") == key(data=tmp_path / "b")
    (tmp_path / "b/deep/data").write_text("other")
    assert key(data=tmp_path / "a") != key(data=tmp_path / "b")


def test_an_opaque_argument_is_refused_by_name(key):
    with pytest.raises(TypeError, match="argument model, which holds a Linear"):
        key(model=[torch.nn.Linear(1, 1)])


LIBRARY = {
    "lib/__init__.py": """
        import importlib
        from typing import TYPE_CHECKING
        if TYPE_CHECKING:
            from lib import rules
            from lib.solve import solve
        def __getattr__(name):
            module = importlib.import_module(f"lib.{name}")
            return getattr(module, name, module)
    """,
    "lib/solve.py": "def solve():\n    from .deep.lazy import x\n    return x",
    "lib/deep/lazy.py": "x = 1",
    "lib/rules/__init__.py": "from .fast import Fast\nfrom lib.rules.slow import Slow as Slow",
    "lib/rules/base.py": "from dataclasses import dataclass\n@dataclass\nclass Base: pass",
    "lib/rules/fast.py": "from .base import Base\nclass Fast(Base): pass",
    "lib/rules/slow.py": "from . import base\nclass Slow(base.Base): pass",
}


@pytest.fixture
def library(write_module):
    for file, text in LIBRARY.items():
        write_module(file, text)


def files_that_matter(write_module, compute_key):
    before, found = compute_key(), set()
    for file, text in LIBRARY.items():
        write_module(file, f"{textwrap.dedent(text)}\nedited = 1")
        try:
            assert compute_key() == before
        except (AssertionError, SettingError):  # the second, if the file has been imported
            found.add(Path(file).stem)
        write_module(file, text)
    return found


@pytest.mark.usefixtures("library")
@pytest.mark.parametrize(
    ("imports", "use", "expected"),
    [
        ("from lib.rules import Fast", "Fast", {"fast", "base"}),
        ("from lib import rules", "rules.Slow", {"slow", "base"}),
        ("import lib", "lib.rules.Fast()", {"fast", "base"}),
        ("import lib.rules as r", "r.Fast", {"fast", "base"}),
        ("from lib import solve", "solve()", {"solve", "lazy"}),
        ("from lib import rules", "getattr(rules, 'Fast')", {"fast", "slow", "base", "__init__"}),
    ],
)
@pytest.mark.parametrize("place", ["file", "cell"])
def test_a_function_depends_on_what_it_uses(key, write_module, place, imports, use, expected):
    text = f"{imports}\ndef run():\n    return {use}"
    if place == "file":
        write_module("experiment.py", text)
        run = importlib.import_module("experiment").run
    else:
        run = cell(text)["run"]
    assert files_that_matter(write_module, lambda: key(run)) == expected


@pytest.mark.usefixtures("library")
def test_a_run_depends_on_the_class_of_its_argument(key, write_module):
    rule = importlib.import_module("lib.rules").Slow()
    assert files_that_matter(write_module, lambda: key(rule=rule)) == {"slow", "base"}


def test_comments_docstrings_and_formatting_change_nothing(key, write_module):
    write_module("experiment.py", "import re,os\ndef run(a):\n    return a+1")
    run = importlib.import_module("experiment").run
    before = key(run)
    text = '"""Doc."""\nimport re, os\n\n\ndef run(a):\n    "Doc."\n    return (a + 1)  # why\n'
    write_module("experiment.py", text)
    assert key(run) == before
    write_module("experiment.py", text.replace("+", "-"))
    with pytest.raises(SettingError, match="experiment has been edited since it was imported"):
        key(run)
    assert key(importlib.reload(sys.modules["experiment"]).run) != before


def test_the_machinery_is_no_dependency(write_module):
    write_module("experiment.py", "import scipy.linalg\nfrom common.repro import resumable")
    assert set(sources.reached([("experiment", ())])) == {"experiment", "scipy"}


def cell(text):
    namespace = {"__name__": "__main__"}
    exec(textwrap.dedent(text), namespace)
    return namespace


CELL = """
    import dataclasses, functools, torch
    SCALE = 2
    @functools.cache
    def helper(x, shift=3):
        return torch.add(x, 1, alpha=4) if x else helper(x + shift)
    @dataclasses.dataclass(frozen=True)
    class Mine:
        lr: float = 0.5
        factor = 6
        def __call__(self, x):
            return x + 7
        @property
        def rate(self):
            return 8
        def step(self, x):
            'Doc.'
            return [SCALE * helper(v) for v in x], Mine
"""


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        *((digit, "9", True) for digit in "2345678"),
        ("alpha", "out", True),
        ("torch.add", "torch.sub", True),
        ("'Doc.'", "'Other.'  # comment\n", False),
    ],
)
def test_a_class_from_a_notebook_cell_counts_by_its_code(key, old, new, matters):
    before, after = (key(rule=cell(text)["Mine"]()) for text in (CELL, CELL.replace(old, new)))
    assert (before != after) == matters
