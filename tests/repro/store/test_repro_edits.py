"""After any ordinary edit, the cached call gives what the direct one does."""

import importlib
import os
import pkgutil
import py_compile
import sys
import textwrap
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from common.repro.errors import SettingError
from common.repro.store import conditions, values

FILES = {
    "knobs.py": """
        import argparse, os, threading
        import numpy as np, torch
        RATE, HALF = 1, 1 / 2
        LATE = TAKEN = 1
        OPTIONS = {"depth": 1}
        TABLE = np.ones(2)
        ARGS = argparse.Namespace(width=1, lock=threading.Lock())
        NET = torch.nn.PReLU(init=1.0)
    """,
    "lab/__init__.py": "from .parts import Model",
    "lab/parts.py": """
        import contextlib, dataclasses, functools, os
        import torch
        import knobs
        from knobs import OPTIONS, TAKEN
        GAIN = 1
        SHARED = [1]
        STEPS = {"first": lambda: GAIN}

        class Base:
            size = 1
            def scale(self): return 1
            @staticmethod
            def offset(by=1): return by
            @classmethod
            def count(cls): return cls.size
            @property
            def gain(self): return GAIN

        @dataclasses.dataclass
        class Model(Base):
            lr: float = 1
            decay: float = dataclasses.field(default_factory=lambda: knobs.HALF)

        def helper(x=1, *, y=1, z=SHARED): return x, y, list(z), helper.tag
        helper.tag = 1
        def other(): return "other"
        @functools.cache
        def remembered(): return GAIN
        @torch.no_grad()
        def decorated(): return GAIN
        @contextlib.contextmanager
        def managed(): yield GAIN
        def entered():
            with managed() as gain: return gain
        def late():
            from knobs import LATE
            return LATE
        def by_name(name): return getattr(knobs, name)
        def options(): return OPTIONS["depth"], TAKEN
        def variable(): return os.environ.get("LAB_RATE")
        @functools.cache
        def loaded(): return open("t.txt").read()
        def stepped(): return STEPS["first"]()
    """,
}
CELL = """
    import collections, dataclasses, enum, functools, os, types, typing
    from pathlib import Path
    import numpy as np, torch
    import knobs, lab
    from lab import Model, parts
    from common import games, methods, solve

    @dataclasses.dataclass(frozen=True)
    class Rule:
        lr: float = 1
        weights: object = dataclasses.field(default=None, compare=False)
    class Boosted(Rule): pass
    class Slotted(Rule): __slots__ = ("boost",)
    @dataclasses.dataclass
    class Sum:
        n: int = 1
        @functools.cached_property
        def total(self): return self.n
    class Batch(list): pass
    class Settings(dict): pass
    class Point(typing.NamedTuple):
        x: int = 1
    def local(): return 1
    def write(name, text=1):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(str(text))
        return Path(name)
    def handmade(value):
        module = types.ModuleType("handmade")
        module.VALUE = value
        return module
    a = None
"""
# What the run returns, from its argument `a`; what comes before it; and the edit, which sets `n`.
THROUGH_MODULES = [
    ("knobs.RATE", "", "knobs.RATE = n"),
    ("knobs.HALF", "", "knobs.HALF = n"),
    ("knobs.TABLE.sum()", "", "knobs.TABLE[0] = n"),
    ("knobs.NET.weight.item()", "", "knobs.NET.weight.data.fill_(n)"),
    ("parts.options()", "", "knobs.OPTIONS['depth'] = n"),
    ("parts.options()", "", "parts.TAKEN = n"),
    ("parts.options()", "", "knobs.TAKEN = parts.TAKEN = n"),
    ("parts.late()", "", "knobs.LATE = n"),
    ("parts.by_name('RATE')", "", "knobs.RATE = n"),
    ("getattr(knobs, 'ADDED', 1)", "", "knobs.ADDED = n"),
    ("lab.parts.GAIN", "", "parts.GAIN = n"),
    ("parts.stepped()", "", "parts.GAIN = n"),
    ("parts.stepped()", "", "parts.STEPS['first'] = lambda n=n: n"),
    ("parts.decorated()", "", "parts.GAIN = n"),
    ("parts.entered()", "", "parts.GAIN = n"),
    ("parts.other()", "", "parts.other = lambda n=n: n"),
    ("parts.helper()", "", "parts.helper.__defaults__ = (n,)"),
    ("parts.helper()", "", "parts.helper.__kwdefaults__['y'] = n"),
    ("parts.helper()", "", "parts.SHARED[0] = n"),
    ("parts.helper()", "", "parts.helper.tag = n"),
    ("Model().count()", "", "parts.Base.size = n"),
    ("a.count()", "a = Model()", "Model.size = n"),
    ("a.scale()", "a = Model()", "Model.scale = lambda self, n=n: n"),
    ("a.offset()", "a = Model()", "parts.Base.offset.__defaults__ = (n,)"),
    ("a.gain", "a = Model()", "parts.GAIN = n"),
    ("a.gain", "a = Model()", "parts.Base.gain = property(lambda self, n=n: n)"),
    ("Model().decay", "", "knobs.HALF = n"),
    ("parts.variable()", "", "os.environ['LAB_RATE'] = str(n)"),
    ("os.getenv('LAB_RATE')", "", "os.environ['LAB_RATE'] = str(n)"),
]
SETTINGS = [
    ("torch.ones(1).dtype", "", "torch.set_default_dtype([torch.float, torch.double][n % 2 == 0])"),
    ("torch.get_float32_matmul_precision()", "", "torch.set_float32_matmul_precision('high')"),
    ("torch.are_deterministic_algorithms_enabled()", "", "torch.set_deterministic_debug_mode(2)"),
    ("torch.backends.cudnn.allow_tf32", "", "torch.backends.cudnn.allow_tf32 = n % 2 == 1"),
    ("torch.backends.mkldnn.enabled", "", "torch.backends.mkldnn.enabled = n % 2 == 1"),
    ("np.geterr()['over']", "", "np.seterr(over='raise')"),
]
IN_THE_CELL = [
    ("knobs.ARGS.width", "", "knobs.ARGS.width = n"),
    ("torch.ones(1).device", "", "torch.set_default_device('meta')"),
    ("(torch.eye(2) @ torch.eye(2)).dtype", "", "torch.set_autocast_enabled('cpu', True)"),
    ("a.boost", "a = Boosted(); a.boost = 1", "a.boost = n"),
    ("a.boost", "a = Slotted(); a.boost = 1", "a.boost = n"),
    ("a.net.weight.item()", "a = Boosted(); a.net = knobs.NET", "a.net.weight.data.fill_(n)"),
    ("a.weights", "a = Rule(weights=torch.ones(1))", "a.weights.fill_(n)"),
    ("a.total", "a = Sum()", "a.total = n"),
    ("a.name", "a = Batch(); a.name = 1", "a.name = n"),
    ("a.name", "a = Settings(); a.name = 1", "a.name = n"),
    ("a.me.n", "a = Sum(); a.me = a", "a.n = n"),
    (
        "a.copy()['new']",
        "a = collections.defaultdict(int)",
        "a = collections.defaultdict(lambda n=n: n)",
    ),
    ("local.rate", "local.rate = 1", "local.rate = n"),
    ("a()", "a = Rule(); Rule.__call__ = lambda _: 1", "Rule.__call__ = lambda _, n=n: n"),
    ("Point().x", "", "class Point(typing.NamedTuple): x: int = n"),
    (
        "Slim().x",
        "@dataclasses.dataclass(slots=True)\nclass Slim: x: int = 1",
        "@dataclasses.dataclass(slots=True)\nclass Slim: x: int = n",
    ),
    ("a.value", "a = enum.Enum('E', {'A': 1}).A", "a = enum.Enum('E', {'A': n}).A"),
    ("plugin.VALUE", "plugin = handmade(1)", "plugin = handmade(n)"),
    ("a.sum()", "a = np.ma.masked_equal([1, 2, 3], 1)", "a.mask = [False, False, False]"),
    ("a.filled()", "a = np.ma.masked_equal([1, 2], 1)", "a.fill_value = n"),
    ("a.sum().item()", "a = torch.eye(2).to_sparse()", "a = (n * torch.eye(2)).to_sparse()"),
    ("a.grad", "a = torch.ones(1, requires_grad=True)", "a.grad = torch.full((1,), 1.0 * n)"),
    ("type(a)", "a = torch.ones(1)", "a = torch.nn.Parameter(a, requires_grad=False)"),
    ("a.name", "a = Path('first')", "a = Path(f'missing{n}')"),
    ("a.parent.name", "a = Path('x/out').absolute()", "a = Path(f'{n}/out').absolute()"),
    ("a.name", "a = write('x.txt').absolute()", "a = write(f'{n}.txt').absolute()"),
    ("a.parent", "a = write('x/f.txt')", "a = write(f'{n}/f.txt')"),
    ("a.name", "os.mkdir('x'); a = Path('x').absolute()", "a = a.rename(a.with_name(str(n)))"),
    ("a.exists()", "a = Path('soon')", "a.mkdir(exist_ok=True)"),
    ("a.with_suffix('.csv').read_text()", "a = Path('t'); write('t.csv')", "write('t.csv', n)"),
    ("len([*Path().glob(str(a))])", "a = Path('*.csv')", "write(f'{n}.csv')"),
    ("(a / '.zarray').read_text()", "a = write('z/.zarray').parent", "write('z/.zarray', n)"),
    ("knobs.FILE.read_text()", "knobs.FILE = write('f.txt')", "write('f.txt', n)"),
    (
        "solve(games.Bilinear(1.0), a, 1, 1, max_steps=2).x.item()",
        "a = methods.GDA(0.1)",
        "patch.setattr(methods.GDA, 'step', lambda self, game, z, state, n=n: z / n)",
    ),
    (
        "sorted(games.TWO_VARIABLE)",
        "",
        "patch.setattr(games, 'TWO_VARIABLE', {**games.TWO_VARIABLE, 'mine': n})",
    ),
    ("open('t.txt').read()", "write('t.txt')", "write('t.txt', n)"),
    ("np.loadtxt(a).item()", "a = str(write('t.txt').absolute())", "write('t.txt', n)"),
    ("os.listdir('x')", "write('x/1')", "write(f'x/{n}')"),
    ("parts.loaded()", "write('t.txt')", "write('t.txt', n)"),
]


class Kernel:
    """A notebook's globals, with the modules in `FILES` freshly imported."""

    def __init__(self, cache, patch):
        self.cache, self.names = cache, {"__name__": "__main__", "patch": patch}
        self.execute(CELL)

    def execute(self, text, **values):
        self.names |= values
        exec(textwrap.dedent(text), self.names)

    def both(self, expression, count=1):
        """What the cache gives for an expression, and what it really is."""
        self.execute(f"def run(a, seed): return repr({expression})")
        run, a = self.names["run"], self.names["a"]
        cached = self.cache.sweep(run, {seed: {"a": a, "seed": seed} for seed in range(count)})
        return cached[count - 1], run(a, 0)


@pytest.fixture
def kernel(write_module, make_cache, tmp_path, monkeypatch):
    for file, text in FILES.items():
        write_module(file, text)
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")

    @contextmanager
    def start(cache=None):
        for name in ("knobs", "lab", "lab.parts"):
            sys.modules.pop(name, None)
        with conditions.applied({"$LAB_RATE": None}):
            yield Kernel(cache or make_cache(), monkeypatch)

    return start


@pytest.mark.parametrize(("result", "before", "edit"), THROUGH_MODULES + SETTINGS + IN_THE_CELL)
def test_an_edit_is_seen_and_nothing_else_is_recomputed(kernel, result, before, edit):
    with kernel() as k:
        k.execute(before)
        first = k.both(result)
        k.execute(edit, n=2)
        second, third = k.both(result), k.both(result)
    assert first[0] == first[1] != second[1] == second[0] == third[0]
    assert [answer.source for answer in k.cache.answers] == ["computed", "computed", "cached"]


EDITS = st.tuples(st.sampled_from(THROUGH_MODULES + SETTINGS), st.integers(1, 3))
EVERYTHING = f"[{', '.join(result for result, _, _ in THROUGH_MODULES + SETTINGS)}]"


@settings(max_examples=20, suppress_health_check=list(HealthCheck))
@given(st.lists(EDITS, min_size=2, max_size=5))
def test_the_cached_call_equals_the_direct_one_after_any_edits(kernel, edits):
    """The examples share a cache, as the kernels of one user do."""
    with kernel() as k:
        k.execute("a = Model()")
        for (result, _, edit), n in edits:
            k.execute(edit, n=n)
            for expression in (result, EVERYTHING):
                cached, direct = k.both(expression)
                assert cached == direct


@pytest.mark.filterwarnings("ignore:The runs take turns")
def test_a_sweep_on_workers_sees_the_cells_edits_and_their_undoing(kernel, make_cache):
    cache = make_cache(jobs=2)
    with kernel(cache) as k:
        k.execute("a = Model()")
        for n in (2, 3):
            for _, _, edit in THROUGH_MODULES + SETTINGS:
                k.execute(edit, n=n)
            cached, direct = k.both(EVERYTHING, count=2)
            assert cached == direct
            assert k.both("parts.remembered()", count=2)[0] == str(n)
    with kernel(cache) as k:
        k.execute("a = Model()")
        cached, direct = k.both(EVERYTHING, count=2)
        assert cached == direct

        k.execute("""
            class Squares(torch.utils.data.Dataset):
                def __len__(self): return 4
                def __getitem__(self, i): return i * i
            @functools.cache
            def factorial(n): return n * factorial(n - 1) if n else 1
        """)
        assert k.both("factorial(Sum(4).total)", count=2) == ("24", "24")
        if sys.platform == "linux":  # elsewhere the direct call fails too
            loader = "torch.utils.data.DataLoader(Squares(), num_workers=1)"
            assert k.both(f"sum(map(int, {loader}))", count=2) == ("14", "14")

        k.execute("knobs.ARGS.width = 2")
        with pytest.warns(UserWarning, match=r"without workers: .* knobs\.ARGS"):
            assert k.both("knobs.ARGS.width", count=2) == ("2", "2")


OPTIMIZERS = """
    import torch
    class Own(torch.optim.Optimizer):
        def __init__(self, params): super().__init__(params, {})
        def step(self): return 1
    class Parent(Own):
        def step(self): return 2
    class Heir(Parent): pass
    def f(seed): return [kind([torch.ones(1)]).step() for kind in (Own, Heir)]
"""


@pytest.mark.filterwarnings("ignore:The runs take turns")
@pytest.mark.parametrize("jobs", [1, 2])
def test_building_an_optimizer_is_no_edit(write_module, make_cache, key, jobs):
    """torch wraps `step` on the class, in whichever process builds one."""
    write_module("mine.py", OPTIMIZERS)
    mine, cache = importlib.import_module("mine"), make_cache(jobs=jobs)
    before = key(mine.f, seed=0)
    mine.f(0)
    assert key(mine.f, seed=0) == before
    assert cache.sweep(mine.f, {k: {"seed": k} for k in (0, 1)}) == {0: [1, 2], 1: [1, 2]}
    mine.Heir.step = lambda self: 3
    assert cache.sweep(mine.f, {k: {"seed": k} for k in (0, 1)}) == {0: [1, 3], 1: [1, 3]}


def test_a_memo_does_not_carry_an_old_value_into_a_new_entry(kernel):
    with kernel() as k:
        k.both("parts.remembered()")
        k.execute("parts.GAIN = 2")
        assert k.both("parts.remembered()")[0] == "2"


@pytest.mark.parametrize(
    "text",
    [
        "def get(rate=RATE): return rate",
        "if RATE == '1':\n    def get(): return '1'\nelse:\n    def get(): return '2'",
        "if RATE == '1':\n    from one import get\nelse:\n    from two import get",
    ],
)
def test_what_a_module_decides_on_import_counts(write_module, make_cache, monkeypatch, text):
    write_module("one.py", "def get(): return '1'")
    write_module("two.py", "def get(): return '2'")
    write_module("mine.py", f"import os\nRATE = os.getenv('LAB_RATE')\n{text}\nf = lambda: get()")
    for rate in "12":
        monkeypatch.setenv("LAB_RATE", rate)
        sys.modules.pop("mine", None)
        assert make_cache().sweep(importlib.import_module("mine").f, {0: {}}) == {0: rate}


def test_what_a_run_leaves_in_its_module_counts_for_other_experiments(write_module, make_cache):
    text = "RATE = 1\ndef get(): return RATE\ndef put():\n    global RATE\n    RATE += 1"
    write_module("mine.py", text)
    mine, cache = importlib.import_module("mine"), make_cache()
    results = [cache.sweep(f, {0: {}})[0] for f in (mine.get, mine.put, mine.put, mine.get)]
    assert results == [1, None, None, 2]


def test_each_run_gets_its_own_copy_of_a_methods_object(kernel):
    with kernel() as k:
        k.execute("Sum.add = lambda self, by: vars(self).update(n=self.n + by) or self.n")
        calls = {by: {"by": by} for by in (1, 2)}
        assert k.cache.sweep(k.names["Sum"]().add, calls) == {1: 2, 2: 3}


def test_a_shared_generator_is_named(write_module, make_cache):
    write_module("mine.py", "import random\nDRAWS = random.Random(0)\nf = lambda: DRAWS.random()")
    with pytest.warns(UserWarning, match=r"runs draw from mine\.DRAWS"):
        make_cache().sweep(importlib.import_module("mine").f, {0: {}})


MINE = """
import dataclasses
RATE, STEPS = 1 / 2, 7
SCALE = 1
@dataclasses.dataclass
class Rule:
    def step(self): return 1
def f(rule): return rule.step(), RATE, SCALE
"""


def test_an_older_file_of_the_same_size_in_place_of_a_loaded_one_is_refused(
    write_module, make_cache, tmp_path
):
    file = tmp_path / "code/mine.py"
    write_module("mine.py", MINE)
    py_compile.compile(file)
    mine, cache, times = importlib.import_module("mine"), make_cache(), file.stat()
    file.write_text(MINE.replace("return 1", "return 2").replace("1 / 2", "1 / 4"))
    os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))
    with pytest.raises(SettingError, match="mine has been edited since it was imported"):
        cache.sweep(mine.f, {0: {"rule": mine.Rule()}})


def test_bytecode_that_is_older_than_its_file_does_not_speak_for_it(
    write_module, make_cache, tmp_path
):
    file = tmp_path / "code/mine.py"
    write_module("mine.py", MINE)
    compiled, times = py_compile.compile(file), file.stat()
    file.write_text(MINE.replace("return 1", "return 2"))
    os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))
    for expected in (1, 2):
        mine = importlib.import_module("mine")
        assert mine.Rule().step() == expected
        assert make_cache().sweep(mine.f, {0: {"rule": mine.Rule()}})[0][0] == expected
        Path(compiled).unlink(missing_ok=True)
        del sys.modules["mine"]


def test_an_object_from_before_a_reload_keeps_its_old_code(write_module, make_cache):
    write_module("mine.py", MINE)
    mine = importlib.import_module("mine")
    old = mine.Rule()
    write_module("mine.py", MINE.replace("return 1", "return 2"))
    importlib.reload(mine)
    found = make_cache().sweep(mine.f, {"old": {"rule": old}, "new": {"rule": mine.Rule()}})
    assert (found["old"][0], found["new"][0]) == (1, 2)


def test_a_run_that_met_a_newer_file_is_not_kept(write_module, make_cache, tmp_path):
    write_module("later.py", "VALUE = 1")
    write_module(
        "mine.py",
        """
        import importlib, pathlib, later
        def f():
            pathlib.Path(later.__file__).write_text("VALUE = 22")
            return importlib.reload(later).VALUE
        """,
    )
    with pytest.raises(RuntimeError, match="later was edited during the sweep"):
        make_cache().sweep(importlib.import_module("mine").f, {0: {}})
    assert not list(tmp_path.glob("cache/*/*.npz"))


def test_a_users_module_may_have_a_name_of_the_standard_library(write_module, key):
    write_module("wave.py", "def f(): return 1")
    wave = importlib.import_module("wave")
    before = key(wave.f)
    write_module("wave.py", "def f(): return 2")
    assert key(importlib.reload(wave).f) != before


MOVABLE = """
import logging, os, pathlib, re, time
STARTED = time.time()
HERE, NAME = pathlib.Path(__file__).parent, os.path.join(os.path.dirname(__file__), "data")
LOG, PATTERN, WORDS = logging.getLogger("mine"), re.compile("a+"), frozenset("abcdef")
def f(data): return HERE, NAME, LOG, PATTERN, WORDS
"""


def test_a_project_that_moves_keeps_its_keys(tmp_path, monkeypatch, key):
    keys = set()
    for folder in (tmp_path / "one", tmp_path / "two/deeper"):
        folder.mkdir(parents=True)
        (folder / "movable.py").write_text(MOVABLE)
        monkeypatch.setenv("SADDLEBOOK_ROOT", str(folder))
        monkeypatch.syspath_prepend(folder)
        f = importlib.import_module("movable").f
        keys.add(key(f, data=[folder / "movable.py", folder / "out", Path("x")]))
        del sys.modules["movable"]
    assert len(keys) == 1


READERS = """
import functools, pathlib
from common.repro import resumable
from common.repro.store import checkpoints

@functools.cache
def table(name): return pathlib.Path(name).read_text()
def entry(name, index): return table(name)[index]

HELD = {}
def held_entry(name, index):
    if not HELD:
        HELD["text"] = pathlib.Path(name).read_text()
    return HELD["text"][index]

def total(name, stop):
    state, each = {"sum": 0}, int(pathlib.Path(name).read_text())
    for step in resumable(4, save=lambda: state, load=state.update):
        if step == 2 and pathlib.Path(stop).exists():
            raise InterruptedError
        state["sum"] += each
    return state["sum"]
"""


@pytest.mark.parametrize("function", ["entry", "held_entry"])
def test_a_run_that_a_memo_answered_depends_on_its_file(
    write_module, make_cache, tmp_path, function
):
    write_module("mine.py", READERS)
    mine, file = importlib.import_module("mine"), tmp_path / "letters.txt"
    calls = {index: {"name": str(file), "index": index} for index in range(2)}
    for text in ("ab", "cd"):
        file.write_text(text)
        mine.HELD.clear()
        assert "".join(make_cache().sweep(getattr(mine, function), calls).values()) == text


def test_a_checkpoint_from_other_data_is_not_resumed(
    write_module, make_cache, tmp_path, monkeypatch
):
    write_module("mine.py", READERS)
    mine, file, stop = importlib.import_module("mine"), tmp_path / "each.txt", tmp_path / "stop"
    monkeypatch.setattr(mine.checkpoints, "INTERVAL_SECONDS", 0)
    calls = {0: {"name": str(file), "stop": str(stop)}}
    file.write_text("1")
    stop.touch()
    with pytest.raises(InterruptedError):
        make_cache().sweep(mine.total, calls)
    assert list(tmp_path.glob("cache/*/checkpoint*"))
    file.write_text("10")
    stop.unlink()
    assert make_cache().sweep(mine.total, calls) == {0: 40}


@pytest.mark.parametrize(
    "package", ["methods", "games", "optim", "experiments", "compiled", "datasets"]
)
def test_the_library_as_it_is_imported_counts_as_unpatched(package):
    path, prefix = importlib.import_module(f"common.{package}").__path__, f"common.{package}."
    for module in pkgutil.walk_packages(path, prefix):
        if {"claims", "plots", "judging"}.isdisjoint(module.name.split(".")):
            importlib.import_module(module.name)
            assert values.patches(module.name) == []
            np.random.rand()  # noqa: NPY002 (SciPy's distributions hold this generator)
            assert values.patches(module.name) == []
