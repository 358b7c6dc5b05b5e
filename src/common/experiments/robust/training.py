"""The training loop that every row of the table shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from common.datasets import ImageData
from common.experiments._shared import seeded
from common.experiments.robust.attacks import Adversary
from common.experiments.robust.digits import load_digits
from common.experiments.robust.objectives import Batch, Objective
from common.models._kept import pack
from common.models.convnet import ConvNet
from common.models.devices import fastest_precision, true_float32
from common.optim import AndersonMixer
from common.repro import resumable
from common.repro.watching import watched

__all__ = ["Recipe", "fastest_precision", "packed", "train"]


@dataclass(frozen=True)
class Recipe:
    """The settings that all rows have in common."""

    widths: Sequence[int]
    updates: int
    batch_size: int
    lr: float
    decay_at: float  # share of the updates after which Adam's step is a tenth of `lr`
    ramp: float  # share of the updates over which the radius grows from zero
    attack_steps: int
    attack_step: float  # as a share of the radius
    attack_precision: str = "float32"

    def lr_at(self, update: int) -> float:
        return self.lr if update < self.decay_at * self.updates else self.lr / 10

    def radius_share_at(self, update: int) -> float:
        return min(1.0, (update + 1) / (self.ramp * self.updates)) if self.ramp else 1.0


@true_float32()
def train(
    data: ImageData,
    objective: Objective,
    recipe: Recipe,
    seed: int,
    mixing: Mapping[str, Any] | None = None,
    device: str = "cpu",
) -> dict[str, Any]:
    """Minimise `objective` with Adam, under `AndersonMixer(**mixing)` if `mixing` is given.

    The seed alone fixes the first weights and the batches, so every objective meets the same
    ones. Returns the `weights` and each update's `loss`.
    """
    images, labels = load_digits(data, "train", device=device)
    if recipe.batch_size > len(images):
        raise ValueError(f"batch_size {recipe.batch_size} exceeds the {len(images)} images")
    with seeded(seed):
        model = ConvNet(recipe.widths).to(device)
        noise = torch.default_generator.clone_state()
    adam = torch.optim.Adam(model.parameters(), recipe.lr, fused=True)
    parts: dict[str, Any] = {"model": model, "adam": adam}
    if mixing is not None:
        parts["mixer"] = AndersonMixer(model.parameters(), **mixing)
    state = objective.initial_state(model, len(images))
    losses = torch.zeros(recipe.updates)
    precision = getattr(torch, recipe.attack_precision)

    def save() -> dict[str, Any]:
        saved = {name: part.state_dict() for name, part in parts.items()}
        return {**saved, "objective": state, "noise": noise.get_state(), "losses": losses}

    def load(saved: dict[str, Any]) -> None:
        for name, part in parts.items():
            part.load_state_dict(saved[name])
        for name, tensor in state.items():
            tensor.copy_(saved["objective"][name])
        noise.set_state(saved["noise"])
        losses.copy_(saved["losses"])

    label = "GDA-AM" if "mixer" in parts else type(objective).__name__
    loop = resumable(recipe.updates, save=save, load=load, label=label)

    def look() -> dict[str, Any]:
        return {"step": update + 1, "loss/classifier": losses[update]}

    for update in watched(loop, f"digits {label}, seed {seed}", look):
        epoch, position = divmod(update, len(images) // recipe.batch_size)
        start = position * recipe.batch_size
        indices = _order(len(images), seed, epoch)[start : start + recipe.batch_size].to(device)
        batch = Batch(images[indices], labels[indices], indices)
        radius = objective.radius * recipe.radius_share_at(update)
        adversary = Adversary(
            model.frozen(precision), radius, recipe.attack_steps, recipe.attack_step * radius, noise
        )
        loss = objective.loss(model, batch, adversary, state)
        if not loss.isfinite():
            raise FloatingPointError(
                f"{label}: the loss is not finite at update {update}; lower lr"
            )
        adam.param_groups[0]["lr"] = recipe.lr_at(update)
        adam.zero_grad()
        loss.backward()
        adam.step()
        if "mixer" in parts:
            parts["mixer"].step()
        losses[update] = loss.item()
    return {"weights": dict(model.cpu().state_dict()), "loss": losses}


def packed(run: Mapping[str, Any], recipe: Recipe) -> dict[str, Any]:
    """The network that `train` returned, packed for `load_model`."""
    return pack("digit classifier", run["weights"], widths=list(recipe.widths))


@lru_cache(maxsize=1)
def _order(examples: int, seed: int, epoch: int) -> Tensor:
    return torch.from_numpy(np.random.default_rng([seed, epoch]).permutation(examples))
