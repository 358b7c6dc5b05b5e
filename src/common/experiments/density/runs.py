"""Train and score the GANs that learn a density in the plane."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common.experiments._shared import columns
from common.experiments.point_gan import PointGAN, Trainer, seed_groups, train
from common.methods import Method
from common.metrics.points import scores
from common.optim import AndersonMixer

__all__ = ["learn", "mixing_corrections", "models", "race"]

Result = dict[str, Any]


def learn(
    gan: PointGAN,
    method: Method,
    seeds: Sequence[int],
    *,
    steps: int,
    checks: int,
    samples: int,
    device: str = "cpu",
) -> Result:
    """Train, and look at the generator at the start and at `checks` evenly spaced steps.

    Each of `scores` is a (seeds, checks + 1) array, as is `travel`, the distance of the weights
    from their start. `diverged` says whose weights overflowed. `points` are the first seed's, and
    `models` has each seed's final networks.
    """
    trainer = Trainer(gan, method, seeds, device)
    start, marks = trainer.z, [round(steps * check / checks) for check in range(checks + 1)]

    def look() -> dict[str, Any]:
        points = trainer.generate(trainer.z, samples)
        travel = trainer.by_seed(trainer.z - start).norm(dim=1).cpu()
        found = columns(scores(each, gan.data) for each in points)
        return found | {"travel": travel.numpy(), "points": points[0].numpy()}

    def all_overflowed() -> bool:
        return trainer.steps % 100 == 0 and not finite().any()

    def finite() -> Tensor:
        return trainer.by_seed(trainer.z).isfinite().all(dim=1).cpu()

    found = columns(train(trainer, marks, look, stop=all_overflowed)["marks"])
    shared = {"points": found.pop("points"), "step": np.array(marks)}
    at_the_end = {"diverged": ~finite().numpy(), "models": trainer.models()}
    return {name: table.T for name, table in found.items()} | shared | at_the_end


def race(
    sweep: Callable[..., dict[Any, Result]],
    entries: Mapping[Hashable, tuple[PointGAN, Method, int]],
    seeds: int,
    **settings: Any,
) -> dict[Any, Result]:
    """`learn` for each (gan, method, steps) on the seeds 0, 1, ..., with each result's `data`.

    `sweep` is `Notebook.sweep`, which gets the seeds in the groups that train fastest.
    """
    calls = {
        (key, group[0]): dict(settings, gan=gan, method=method, seeds=group, steps=steps)
        for key, (gan, method, steps) in entries.items()
        for group in seed_groups(gan, method, seeds)
    }
    trained, results = sweep(learn, calls), {}
    for key, (gan, _, _) in entries.items():
        groups = [trained[call] for call in calls if call[0] == key]
        by_seed = groups[0].keys() - {"points", "step"}
        joined = {name: np.concatenate([group[name] for group in groups]) for name in by_seed}
        results[key] = groups[0] | joined | {"data": gan.data}
    return results


def models(results: Mapping[tuple[str, ...], Result]) -> dict[tuple[Any, ...], Result]:
    """The final networks of a `race`, by entry and seed."""
    return {
        (*key, seed): model
        for key, result in results.items()
        for seed, model in enumerate(result["models"])
    }


def mixing_corrections(
    gan: PointGAN, method: Method, seed: int, *, steps: int, device: str = "cpu", **mixing: Any
) -> Tensor:
    """At each step, how far mixing moves the weights, in lengths of `method`'s own step.

    `mixing` goes to `AndersonMixer`. Steps after a divergence are NaN.
    """
    trainer = Trainer(gan, method, [seed], device)
    mixed, corrections = trainer.z.clone(), torch.full([steps], torch.nan)
    mixer = AndersonMixer([mixed], **mixing)
    for step in range(steps):
        trainer.step()
        mixed.copy_(plain := trainer.z)
        try:
            mixer.step()
        except FloatingPointError:
            break
        trainer.z = mixed.clone()
        corrections[step] = torch.dist(mixed, plain) / torch.dist(plain, trainer.previous)
    return corrections
