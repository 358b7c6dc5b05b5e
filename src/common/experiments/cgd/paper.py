"""The methods and runs of the CGD paper's experiments. `p` is the parameters of notebook 07."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

from common.experiments.cgd import authors
from common.experiments.cgd.bimodal import Gan
from common.experiments.cgd.summaries import AUTHORS_BUDGET
from common.experiments.judging.lineups import LineUp
from common.methods import Method

Calls = dict[Any, dict[str, Any]]
Entrants = Callable[[float], Mapping[str, Method]]  # from a step size


def lineup(p: Any, lr: float) -> LineUp:
    return LineUp(authors.lineup(lr, p.inner_tol))


def racers(p: Any, entrants: Entrants, max_inner: int = 10_000) -> Entrants:
    """In the races GDA and LCGD sit out, and CGD is as in the authors' code."""

    def at(lr: float) -> dict[str, Method]:
        others = {name: m for name, m in entrants(lr).items() if name not in ("GDA", "LCGD")}
        return others | {"CGD": authors.AuthorsCGD(lr, p.inner_tol, max_inner)}

    return at


def trainers(p: Any, entrants: Entrants) -> dict[tuple[str, float], Method]:
    """The racers under the authors' RMSProp, by name and step size, for the GAN."""
    at = racers(p, entrants, p.gan_max_inner)
    return {
        (name, lr): authors.with_rmsprop(at(lr)[name])
        for name, lr in product(at(1), [authors.LAST_CHANCE, *sorted(p.step_sizes)])
        if name != "CGD" or lr in p.step_sizes
    }


def gans(
    p: Any, methods: Mapping[tuple[str, float], Method], device: str, brief: bool = False
) -> Calls:
    """For `bimodal.train`, by method, step size and seed. The first is filmed at `filmed_step`.

    A `brief` sweep has three seeds at most, and ends where the authors' code does.
    """
    gan = Gan(p.gan_hidden, p.gan_latent_size, p.gan_batch_size)
    seeds = _seeds(p, min(p.gan_seeds, 3) if brief else p.gan_seeds)
    shared = {
        "gan": gan,
        "steps": p.gan_steps,
        "evaluations": min(p.gan_evaluations, AUTHORS_BUDGET) if brief else p.gan_evaluations,
        "device": gan.game().device_for(device),  # on a Mac the CPU, for double precision
    }
    return {
        (name, lr, seed): dict(
            shared, method=method, seed=seed, filmed=(lr, seed) == (filmed_step(p), seeds[0])
        )
        for ((name, lr), method), seed in product(methods.items(), seeds)
    }


def filmed_step(p: Any) -> float:
    """The middle step size, or the smaller of the middle two."""
    return sorted(p.step_sizes)[(len(p.step_sizes) - 1) // 2]


def races(p: Any, entrants: Entrants, noisy: bool = False) -> Calls:
    """For `covariance.race`, by problem, method and step size. A problem is a size or, if
    `noisy`, a batch size."""
    budget = p.stochastic_evaluations if noisy else p.covariance_evaluations
    return {
        (problem, name, lr): {
            "method": method,
            "size": p.covariance_sizes[0] if noisy else problem,
            "batch_size": problem if noisy else None,
            "evaluations": budget,
            "seeds": list(_seeds(p, p.covariance_seeds)),
        }
        for problem in (p.batch_sizes if noisy else p.covariance_sizes)
        for lr in sorted(p.step_sizes)
        for name, method in entrants(lr).items()
    }


def _seeds(p: Any, count: int) -> range:
    return range(p.first_seed, p.first_seed + count)
