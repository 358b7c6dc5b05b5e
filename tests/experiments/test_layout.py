"""Restyling a figure, rewording a claim or changing a forecast reruns nothing."""

import pkgutil

import pytest

import common.experiments
from common.repro.store import sources

MODULES = [
    m.name for m in pkgutil.walk_packages(common.experiments.__path__, "common.experiments.")
]
OUTSIDE_THE_KEYS = {"paper", "plots", "claims", "needs", "judging", "image_needs", "style"}


def is_outside(module):
    return module.startswith("common.") and not OUTSIDE_THE_KEYS.isdisjoint(module.split("."))


def depends_on(module):
    return set(sources.reached([(module, ())]))


@pytest.mark.parametrize("module", [name for name in MODULES if not is_outside(name)])
def test_no_run_and_no_package_depends_on_plots_claims_or_needs(module):
    assert [*filter(is_outside, depends_on(module))] == []


def test_such_a_dependency_would_be_seen():
    assert "common.style" in filter(is_outside, depends_on("common.experiments.theory.plots"))
