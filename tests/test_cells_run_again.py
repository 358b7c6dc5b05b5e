"""After Run All, any cell can be run again: no cell reads a name that another cell has replaced."""

import ast
import symtable
from collections import defaultdict

import pytest
from essays import NOTEBOOKS, cells

_CHANGING = {"append", "extend", "insert", "update", "pop", "remove", "clear", "sort", "add"}


def _globals_read(table):
    own = {s.get_name() for s in table.get_symbols() if s.is_referenced() and s.is_global()}
    return own.union(*map(_globals_read, table.get_children()))


def _bound(table):
    return {s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()}


def _changed(tree):
    """The names whose objects the code changes in place."""
    for node in ast.walk(tree):
        if isinstance(node, ast.AugAssign):
            node = node.target
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _CHANGING:
            node = node.func
        elif not isinstance(node, ast.Subscript | ast.Attribute) or type(node.ctx) is ast.Load:
            continue
        while isinstance(node, ast.Subscript | ast.Attribute):
            node = node.value
        if isinstance(node, ast.Name):
            yield node.id


def faults(sources):
    """A name that several cells bind is scratch: each cell must bind it before it reads it."""
    binders, borrowed, modules, found = defaultdict(set), [], set(), []
    for k, source in enumerate(sources):
        own = set()
        for statement in ast.parse(source).body:
            table = symtable.symtable(ast.unparse(statement), "cell", "exec")
            read, bound = _globals_read(table), _bound(table)
            if isinstance(statement, ast.Import | ast.ImportFrom):
                modules |= bound
            if isinstance(statement, ast.AugAssign):
                read |= bound
            if isinstance(statement, ast.For | ast.If | ast.With | ast.While | ast.Try):
                own |= bound
            # A function reads its globals when it is called, perhaps from another cell.
            kept = isinstance(statement, ast.FunctionDef) and any(
                statement.name in _globals_read(symtable.symtable(other, "cell", "exec"))
                for other in sources[k + 1 :]
            )
            borrowed += [(k, name) for name in (read if kept else read - own)]
            changed = (read - own - modules).intersection(_changed(statement))
            found += [f"cell {k} changes {name}" for name in changed]
            own |= bound
            for name in bound:
                binders[name].add(ast.unparse(statement) if name in modules else k)
    stale = {(k, name) for k, name in borrowed if len(binders[name]) > 1}
    return found + [f"cell {k} reads {name}, which several cells bind" for k, name in sorted(stale)]


@pytest.mark.parametrize(
    ("sources", "sound"),
    [
        (["a = 1; print(a)", "a = 2; print(a)", "b = [a for a in (1, 2)]"], True),
        (["import np", "runs = {}; runs[1] = np.sort(2)", "for k in runs: print(k)"], True),
        (["a = 1", "print(a)", "a = 2"], False),
        (["a = 1", "a = a + 1"], False),
        (["a = 1", "a += 1"], False),
        (["runs = {}", "runs[1] = 2"], False),
        (["runs = []", "def add(): runs.append(1)"], False),
        (["a = 1\ndef f(): return a", "f()", "a = 2"], False),
    ],
)
def test_the_check_tells_scratch_names_from_shared_ones(sources, sound):
    assert (not faults(sources)) == sound


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_no_cell_depends_on_the_order_of_later_runs(path):
    assert faults(cells(path)) == []
