"""For testing rules on made-up evidence, where a claim is true and where it is false."""

import importlib
import pkgutil

import numpy as np
import pandas as pd
import pytest

import common.experiments
from common.experiments.judging.claims import Claims

PACKAGES = pkgutil.walk_packages(common.experiments.__path__, "common.experiments.")
MODULES = [module for module in PACKAGES if ".claims" in module.name]
CLAIMS = {
    key: claim
    for module in MODULES
    for group in vars(importlib.import_module(module.name)).values()
    if isinstance(group, Claims)
    for key, claim in group.items()
}
FULL = {"shortfall": None, "scale": "", "machine": ""}
FULL |= {"sizes": (100, 1000, 5000), "caps": [10**6] * 3, "size": 500, "cap": 10**6}
SEEDS = range(8)


def noise(count=8):
    return np.exp(np.random.default_rng(count).normal(0, 0.01, count))


def frame(names, levels, **columns):
    """A row for each combination of `levels`. A column is a function of the row's keys."""
    index = pd.MultiIndex.from_product(levels, names=names)
    return pd.DataFrame({k: [f(*key) for key in index] for k, f in columns.items()}, index)


def cases(worlds):
    """`worlds` has, for each function that makes up evidence, the ids of the claims it serves."""
    return [pytest.param(world, id, id=id) for world, ids in worlds.items() for id in ids.split()]


def both_answers(world, id):
    return [CLAIMS[id].judge(**FULL | world(true)).verdict for true in (True, False)]
