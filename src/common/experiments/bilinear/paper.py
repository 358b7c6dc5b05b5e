"""The methods and runs of the two papers' bilinear experiments. `p` is notebook 02's parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from common import theory
from common.experiments.bilinear.authors import AuthorsGDAAM
from common.experiments.bilinear.standings import BASELINES
from common.experiments.judging.lineups import LineUp
from common.methods import GDA, GDAAM, Adam, Extragradient, Method, Momentum, Optimistic

Calls = dict[Any, dict[str, Any]]

EG_PM = Extragradient(0.5, extrapolation=1.0, momentum=0.3)
FORMS = {"SimGDA-AM": False, "AltGDA-AM": True}  # whether the players take turns
TABLE_SIZES, STEP_SIZES = (10, 50, 100), (0.1, 1.0, 2.0)  # of Figure 6
SCRIPT_TABLE_SIZES, SCRIPT_STEP_SIZE = (3, 50, 100), 0.01  # of the authors' script for it
SIGMA = np.linspace(1 / 3, 1, 5)  # the singular values of Zhang and Yu's Figure 1


def lineup() -> LineUp:
    """He et al.'s, with the step sizes of their script."""
    return LineUp(
        {
            "SimGDA": GDA(0.001),
            "AltGDA": GDA(1.0, alternating=True),
            "EG": Extragradient(1.0),
            "EG-NM": Extragradient(1.0, momentum=-0.3),
            "OG": Optimistic(0.5),
            "SimGDA-AM": AuthorsGDAAM(1.0, table_size=10),
            "AltGDA-AM": AuthorsGDAAM(1.0, table_size=10, alternating=True),
        }
    )


def seeds(p: Any, count: int) -> range:
    return range(p.first_seed, p.first_seed + count)


def race(method: Method, size: int, seed: int, steps: int) -> dict[str, Any]:
    """For `races.race`, which also finds the steps that each rival needs to get as near."""
    rivals = {name: m for name, m in lineup().items() if name in BASELINES} | {"EG-PM": EG_PM}
    return {"method": method, "size": size, "seed": seed, "steps": steps, "rivals": rivals}


def races(p: Any, methods: Mapping[str, Method]) -> Calls:
    """Figure 4, by method, panel, size and game."""
    return {
        (name, k, n, seed): race(method, n, seed, p.race_steps[k])
        for (name, method), (k, n) in product(methods.items(), enumerate(p.sizes))
        for seed in seeds(p, p.games[k])
    }


def recurrences(p: Any) -> Calls:
    """For `races.gradient_norms`, by table size, game and recurrence."""
    kinds = {"as printed": AuthorsGDAAM, "library": GDAAM}
    shared = {"size": 100, "steps": p.breakdown_steps}
    return {
        (k, seed, form): shared | {"method": kinds[form](1.0, k), "seed": seed}
        for k, form, seed in product((10, 50, 200), kinds, seeds(p, p.breakdown_seeds))
    }


def study(p: Any) -> Calls:
    """Figure 6, by game, step size, table size and form."""
    settings = [(1.0, k) for k in TABLE_SIZES] + [(lr, 10) for lr in STEP_SIZES]
    return _vary(settings, p.study_size, seeds(p, p.study_games), p.study_steps)


def script_size(p: Any) -> int:
    return min(p.study_size, 100)


def script_study(p: Any) -> Calls:
    """`study` at the settings of the authors' script, which are not those of their text."""
    settings = [(SCRIPT_STEP_SIZE, k) for k in SCRIPT_TABLE_SIZES]
    return _vary(settings, script_size(p), seeds(p, p.script_games), min(p.study_steps, 100_000))


def _vary(settings: Iterable[tuple[float, int]], size: int, games: range, steps: int) -> Calls:
    return {
        (seed, lr, k, form): race(AuthorsGDAAM(lr, k, FORMS[form]), size, seed, steps)
        for seed, (lr, k), form in product(games, settings, FORMS)
    }


def optimal() -> LineUp:
    """Zhang and Yu's fastest parameters on a game with the singular values `SIGMA`."""
    return LineUp(
        {
            "EG": theory.optimal_extragradient(SIGMA),
            "Jacobi OGD": theory.optimal_optimistic(SIGMA),
            "GS OGD": theory.optimal_optimistic(SIGMA, alternating=True),
        }
    )


def trainers() -> LineUp:
    """For the WGAN of their Figure 1. An entry is a method and its share of the steps."""
    return LineUp(
        {
            "GS Adam": (GDA(0.002, alternating=True, adaptive=Adam()), 1 / 2),
            "GS SGD": (GDA(0.02, alternating=True), 4),
            "GS EG": (Extragradient(0.02, extrapolation=0.2, alternating=True), 1),
            "EG, α = γ = 0.2": (Extragradient(0.2), 1),
            "EG, α = 0.02, γ = 2": (Extragradient(0.02, extrapolation=2.0), 1),
        }
    )


def pairs() -> LineUp:
    """`trainers` for their Figure 3, which has each method in both orders."""
    paired: dict[str, Any] = {
        "EG": Extragradient(0.02, extrapolation=0.2),
        "OGD": Optimistic(0.2, beta=(0.1, 0.0)),
        "momentum": Momentum(0.08, beta=-0.1),
    }
    return LineUp(
        {
            f"{order} {name}": (replace(method, alternating=order == "GS"), 1)
            for (name, method), order in product(paired.items(), ("Jacobi", "GS"))
        }
    )


def wgans(p: Any, entries: Mapping[str, tuple[Method, float]], noisy: bool = True) -> Calls:
    """For `gaussian_mean.train`, by method. Exact gradients need only one seed."""
    shared = {"batch_size": p.batch_size if noisy else None, "seeds": p.seeds if noisy else 1}
    return {
        name: shared | {"method": m, "steps": int(share * p.wgan_steps), "first_seed": p.first_seed}
        for name, (m, share) in entries.items()
    }
