"""Runs on the GDA-AM paper's functions of two variables."""

from common.experiments.two_variable.authors import DecayingGDA, UnguardedGDAAM
from common.experiments.two_variable.runs import Fate, arrivals, basin, fates, from_nearby, path
from common.experiments.two_variable.settings import BASELINES, MIXED, OPENING, SETTINGS, Setting

__all__ = [
    "BASELINES",
    "MIXED",
    "OPENING",
    "SETTINGS",
    "DecayingGDA",
    "Fate",
    "Setting",
    "UnguardedGDAAM",
    "arrivals",
    "basin",
    "fates",
    "from_nearby",
    "path",
]
