"""The training loop that every row of the table shares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from common.datasets import ImageData
from common.experiments._shared import seeded
from common.experiments.robust.attacks import Adversary, replayed_slopes, slope
from common.experiments.robust.digits import load_digits
from common.experiments.robust.objectives import Batch, Objective
from common.methods import Method
from common.models._kept import pack
from common.models.agreement import check_gradients
from common.models.convnet import CLASSES, ConvNet
from common.models.devices import fastest_precision, true_float32
from common.optim import AndersonMixer, GameOptimizer
from common.repro import experiment, resumable
from common.repro.watching import watched

__all__ = ["Recipe", "fastest_precision", "packed", "train"]

_POINTS = 300  # of the loss curve, so that a long run's record stays small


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
    attack_precision: str = "float32"  # "auto" is the fastest on the device that trains

    def lr_at(self, update: int) -> float:
        return self.lr if update < self.decay_at * self.updates else self.lr / 10

    def radius_share_at(self, update: int) -> float:
        return min(1.0, (update + 1) / (self.ramp * self.updates)) if self.ramp else 1.0


@true_float32()
@experiment(networks=["weights"])
def train(
    data: ImageData,
    objective: Objective,
    recipe: Recipe,
    seed: int,
    mixing: Mapping[str, Any] | None = None,
    device: str = "cpu",
    method: Method | None = None,
) -> dict[str, Any]:
    """Minimise `objective` with Adam or a `method`, under `AndersonMixer(**mixing)` if given.

    The seed alone fixes the first weights and the batches, so every objective meets the same
    ones. Returns the `weights`, the mean `loss` up to each `update` from the one before, and
    whether the method `diverged`. That ends its run, and leaves the rest of the losses NaN.
    """
    images, labels = load_digits(data, "train", device=device)
    if recipe.batch_size > len(images):
        raise ValueError(f"batch_size {recipe.batch_size} exceeds the {len(images)} images")
    with seeded(seed):
        model = ConvNet(recipe.widths).to(device)
        noise = torch.default_generator.clone_state()
    state = objective.initial_state(model, len(images))
    if state and method is not None:
        raise ValueError(
            f"{type(objective).__name__} has an update rule of its own, so it takes no method: "
            "give the method another objective, such as FiniteMax"
        )
    optimizer, descend = _adam(model, recipe.lr) if method is None else _player(model, method)
    rates = [group["lr"] for group in optimizer.param_groups if "lr" in group]
    parts: dict[str, Any] = {"model": model, "adam" if method is None else "method": optimizer}
    if mixing is not None:
        parts["mixer"] = AndersonMixer(model.parameters(), **mixing)
    losses = torch.full((recipe.updates,), torch.nan)
    chosen = recipe.attack_precision
    chosen = fastest_precision(device) if chosen == "auto" else chosen
    precision = getattr(torch, chosen)
    check_on(device, recipe.widths, chosen)
    replayed = replayed_slopes(model, precision)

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

    def attacked_loss(batch: Batch, radius: float) -> Tensor:
        steps = recipe.attack_steps, recipe.attack_step * radius
        adversary = Adversary(model.frozen(precision), radius, *steps, noise, replayed)
        return objective.loss(model, batch, adversary, state)

    label = "GDA-AM" if "mixer" in parts else type(method or objective).__name__
    loop = resumable(recipe.updates, save=save, load=load, label=label)

    def look() -> dict[str, Any]:
        return {"step": update + 1, "loss/classifier": losses[update]}

    for update in watched(loop, f"digits {label}, seed {seed}", look):
        epoch, position = divmod(update, len(images) // recipe.batch_size)
        start = position * recipe.batch_size
        indices = _order(len(images), seed, epoch)[start : start + recipe.batch_size].to(device)
        batch = Batch(images[indices], labels[indices], indices)
        radius = objective.radius * recipe.radius_share_at(update)
        share = recipe.lr_at(update) / recipe.lr
        for group, lr in zip(optimizer.param_groups, rates, strict=False):  # some have no lr
            group["lr"] = share * lr
        try:
            losses[update] = descend(partial(attacked_loss, batch, radius)).item()
        except FloatingPointError as error:
            if method is None:
                raise FloatingPointError(f"{label}: {error} at update {update}; lower lr") from None
            break
        if "mixer" in parts:
            parts["mixer"].step()
    blocks = losses.tensor_split(min(_POINTS, recipe.updates))
    return {
        "weights": dict(model.cpu().state_dict()),
        "update": torch.tensor([len(block) for block in blocks]).cumsum(0),
        "loss": torch.stack([block.mean() for block in blocks]),
        "diverged": bool(losses[-1].isnan()),
    }


def check_on(device: str, widths: Sequence[int], attack_precision: str = "float32") -> None:
    """Stop if the device's gradients on a small batch, by weights or images, are not the CPU's."""

    def batch(seed: int, device: str) -> tuple[ConvNet, Tensor, Tensor]:
        with seeded(seed):  # noise, since a digit's blank margin has ties in the pooling
            model, images = ConvNet(widths), torch.rand(CLASSES, 1, 28, 28)
        return model.to(device), images.to(device), torch.arange(CLASSES, device=device)

    def by_weights(seed: int, device: str, _: str) -> dict[str, Tensor]:
        model, images, labels = batch(seed, device)
        weights = dict(model.named_parameters())
        found = torch.autograd.grad(F.cross_entropy(model(images), labels), [*weights.values()])
        return dict(zip(weights, found, strict=True))

    def by_images(seed: int, device: str, precision: str) -> dict[str, Tensor]:
        model, images, labels = batch(seed, device)
        found = slope(model.frozen(getattr(torch, precision)), F.cross_entropy, images, labels)
        return {"the attacked images": found["gradient"]}

    check_gradients(by_weights, device, "float32")
    check_gradients(by_images, device, attack_precision)


_Descent = tuple[torch.optim.Optimizer, Callable[[Callable[[], Tensor]], Tensor]]


def _adam(model: ConvNet, lr: float) -> _Descent:
    adam = torch.optim.Adam(model.parameters(), lr, fused=True)

    def descend(closure: Callable[[], Tensor]) -> Tensor:
        if not (loss := closure()).isfinite():
            raise FloatingPointError("the loss is not finite")
        adam.zero_grad()
        loss.backward()
        adam.step()
        return loss

    return adam, descend


def _player(model: ConvNet, method: Method) -> _Descent:
    """The attack answers in full wherever the method asks for a gradient, so y is idle."""
    idle = next(model.parameters()).new_zeros((), requires_grad=True)
    optimizer = GameOptimizer(model, idle, method)

    def descend(closure: Callable[[], Tensor]) -> Tensor:
        def losses() -> Any:
            return (None, idle**2) if optimizer.movers == "y" else closure() - idle**2

        found = optimizer.step(losses)
        return found if isinstance(found, Tensor) else found[0]

    return optimizer, descend


def packed(run: Mapping[str, Any], recipe: Recipe) -> Any:
    """The network that `train` returned, packed for `load_model`. A record has only a stand-in."""
    if not isinstance(weights := run["weights"], Mapping):
        return weights
    return pack("digit classifier", weights, widths=list(recipe.widths))


@lru_cache(maxsize=1)
def _order(examples: int, seed: int, epoch: int) -> Tensor:
    return torch.from_numpy(np.random.default_rng([seed, epoch]).permutation(examples))
