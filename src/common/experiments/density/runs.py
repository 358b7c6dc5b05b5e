"""Train and score the GANs that learn a density in the plane."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common.experiments._shared import columns
from common.experiments.point_gan import PointGAN, Trainer, seed_groups, train
from common.methods import Method
from common.metrics.points import scores
from common.optim import AndersonMixer
from common.repro import experiment

__all__ = ["in_both_orders", "learn", "mixing_corrections", "models", "race", "with_longer_steps"]

Result = dict[str, Any]

# The shares of a run at which generated points are kept for pictures, and how many.
_MOMENTS = (0, 0.02, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1)
_DRAWN = 1000


def _before_rounding_decides(result: Result, given: Mapping[str, Any]) -> Result:
    """What --verify can compare. Mixing without a ridge soon magnifies rounding."""
    method = given["method"]
    if hasattr(method, "table_size") and not getattr(method, "ridge", 0):
        return {"travel": result["travel"][:, result["step"] <= 4]}
    return result


# The outliers are points with a coordinate near 0.
@experiment(networks=["models"], comparable=_before_rounding_decides, outliers=0.005)
def learn(
    gan: PointGAN,
    method: Method,
    seeds: Sequence[int],
    *,
    steps: int,
    checks: int,
    samples: int,
    device: str = "cpu",
    pictured: bool = True,
) -> Result:
    """Train, and look at the generator at the start and at `checks` evenly spaced steps.

    Each of `scores` is a (seeds, checks + 1) array, as is `travel`, the distance of the weights
    from their start. `diverged` says whose weights overflowed, and `refusal` why the method cannot
    play, if it cannot. If the run is `pictured`, `points` are the first seed's at the checks in
    `drawn`. `models` has each seed's final networks.
    """
    trainer = Trainer(gan, method, seeds, device)
    start, marks = trainer.z, [round(steps * check / checks) for check in range(checks + 1)]

    def look() -> dict[str, Any]:
        points = trainer.generate(trainer.z, samples)
        travel = trainer.by_seed(trainer.z - start).norm(dim=1).cpu()
        found = columns(scores(each, gan.data) for each in points)
        return found | {"travel": travel.numpy(), "points": points[0, :_DRAWN].half().numpy()}

    def all_overflowed() -> bool:
        return bool(trainer.refusal) or (trainer.steps % 100 == 0 and not finite().any())

    def finite() -> Tensor:
        return trainer.by_seed(trainer.z).isfinite().all(dim=1).cpu()

    found = columns(train(trainer, marks, look, stop=all_overflowed)["marks"])
    drawn = sorted({round(checks * moment) for moment in _MOMENTS if pictured})
    shared = {"points": found.pop("points")[drawn], "drawn": drawn, "step": np.array(marks)}
    return {name: table.T for name, table in found.items()} | {
        **shared,
        "diverged": ~finite().numpy(),
        "refusal": trainer.refusal,
        "models": trainer.models(),
    }


def race(
    sweep: Callable[..., dict[Any, Result]],
    entries: Mapping[Hashable, tuple[PointGAN, Method, int]],
    seeds: int,
    first_seed: int = 0,
    **settings: Any,
) -> dict[Any, Result]:
    """`learn` for each (gan, method, steps) on `seeds` seeds from `first_seed` on. A result also
    has its `data` and the number of `samples`.

    `sweep` is `Notebook.sweep`, which gets the seeds in the groups that train fastest.
    """
    calls: dict[Any, dict[str, Any]] = {
        (key, group[0]): dict(settings, gan=gan, method=method, steps=steps)
        | {"seeds": [first_seed + k for k in group], "pictured": group[0] == 0}
        for key, (gan, method, steps) in entries.items()
        for group in seed_groups(gan, method, seeds)
    }
    trained, results = sweep(learn, calls), {}
    for key, (gan, _, _) in entries.items():
        own = [call for call in calls if call[0] == key]
        groups = [trained[call] for call in own]
        by_seed = groups[0].keys() - {"points", "drawn", "step", "refusal", "models"}
        joined = {name: np.concatenate([group[name] for group in groups]) for name in by_seed}
        # A record has a stand-in for the list of models.
        kept = {
            seed: model
            for call, group in zip(own, groups, strict=True)
            if isinstance(group["models"], list)
            for seed, model in zip(calls[call]["seeds"], group["models"], strict=True)
        }
        about = {"models": kept, "data": gan.data, "samples": settings["samples"]}
        results[key] = groups[0] | joined | about
    return results


def in_both_orders(method: Method) -> dict[str, Method]:
    """The method with its players moving at once and, if it has that form, in turns."""
    if not hasattr(method, "alternating"):
        return {"as given": method}
    both: Any = method
    return {"Jacobi": replace(both, alternating=False), "GS": replace(both, alternating=True)}


def with_longer_steps(method: Method, factor: float) -> Method:
    """The method with its step sizes multiplied, if it has any."""
    return method._rescaled((float(factor), float(factor)))


def models(results: Mapping[tuple[str, ...], Result]) -> dict[tuple[Any, ...], Result]:
    """The final networks of a `race`, by entry and seed."""
    return {
        (*key, seed): model
        for key, result in results.items()
        for seed, model in result["models"].items()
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
