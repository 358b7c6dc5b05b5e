"""What each row of the table minimises: its stand-in for the worst loss in the ball."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from common.experiments.robust.attacks import Adversary, divergence, predict
from common.games.projections import simplex
from common.models.convnet import CLASSES

__all__ = ["Batch", "FiniteMax", "Madry", "Objective", "Plain", "SmoothedGDA", "Trades"]

_State = dict[str, Tensor]


class Batch(NamedTuple):
    """Training examples, with their places in the training set."""

    images: Tensor
    labels: Tensor
    indices: Tensor


@dataclass(frozen=True)
class Objective(ABC):
    """A training loss against perturbations of at most `radius` a pixel."""

    radius: float

    def initial_state(self, model: nn.Module, examples: int) -> _State:
        """The variables that the objective keeps from one update to the next."""
        return {}

    @abstractmethod
    def loss(self, model: nn.Module, batch: Batch, adversary: Adversary, state: _State) -> Tensor:
        """The number to descend on in this update. It may advance `state` in place."""


@dataclass(frozen=True)
class Plain(Objective):
    """The cross-entropy of the clean images."""

    radius: float = 0.0

    def loss(self, model: nn.Module, batch: Batch, adversary: Adversary, state: _State) -> Tensor:
        return F.cross_entropy(model(batch.images), batch.labels)


@dataclass(frozen=True)
class Madry(Objective):
    """The cross-entropy at the end of a PGD attack from a random start.

    Madry, Makelov, Schmidt, Tsipras and Vladu, "Towards Deep Learning Models Resistant to
    Adversarial Attacks".
    """

    def loss(self, model: nn.Module, batch: Batch, adversary: Adversary, state: _State) -> Tensor:
        attacked = adversary.untargeted(batch.images, batch.labels)
        return F.cross_entropy(model(attacked), batch.labels)


@dataclass(frozen=True)
class Trades(Objective):
    """The clean cross-entropy plus `weight` times the largest KL(f(x) || f(x')) in the ball.

    Zhang, Yu, Jiao, Xing, El Ghaoui and Jordan, "Theoretically Principled Trade-off between
    Robustness and Accuracy". The default weight is that of the authors' MNIST code.
    """

    weight: float = 1.0

    def loss(self, model: nn.Module, batch: Batch, adversary: Adversary, state: _State) -> Tensor:
        clean = model(batch.images)
        attacked = model(adversary.away_from(batch.images, clean))
        robustness = divergence(attacked, clean).mean()
        return F.cross_entropy(clean, batch.labels) + self.weight * robustness


@dataclass(frozen=True)
class FiniteMax(Objective):
    """For each image, the largest cross-entropy among ten attacks, one aimed at each label.

    Nouiehed, Sanjabi, Huang, Lee and Razaviyayn, "Solving a Class of Non-Convex Min-Max Games
    Using Iterative First Order Methods".
    """

    def loss(self, model: nn.Module, batch: Batch, adversary: Adversary, state: _State) -> Tensor:
        candidates, losses = _ten_attacks(batch, adversary)
        # Only the largest loss has a gradient, so the other nine need no backward pass.
        worst = candidates[torch.arange(len(losses), device=losses.device), losses.argmax(1)]
        return F.cross_entropy(model(worst), batch.labels)


@dataclass(frozen=True)
class SmoothedGDA(Objective):
    """The finite maximum as a game: weights t on the simplex ascend while the network w descends.

        t <- simplex(t + ascent * losses)
        w <- a descent step on  t . losses + proximity / 2 * |w - z|^2
        z <- z + averaging * (w - z)

    Each training image has its own t, which moves when the image is drawn.

    Zhang, Xiao, Sun and Luo, "A Single-Loop Smoothed Gradient Descent-Ascent Algorithm for
    Nonconvex-Concave Min-Max Problems". The defaults are those of the authors' MNIST code.
    """

    ascent: float = 0.5
    proximity: float = 0.2
    averaging: float = 0.8

    def initial_state(self, model: nn.Module, examples: int) -> _State:
        w = nn.utils.parameters_to_vector(model.parameters()).detach()
        return {"z": w, "t": w.new_full((examples, CLASSES), 1 / CLASSES)}

    def loss(self, model: nn.Module, batch: Batch, adversary: Adversary, state: _State) -> Tensor:
        w = nn.utils.parameters_to_vector(model.parameters())
        z = state["z"].lerp_(w.detach(), self.averaging)  # completes the previous update
        candidates, losses = _ten_attacks(batch, adversary)
        t = state["t"][batch.indices] = simplex(state["t"][batch.indices] + self.ascent * losses)
        source, target = torch.nonzero(t, as_tuple=True)
        logits = model(candidates[source, target])
        active = F.cross_entropy(logits, batch.labels[source], reduction="none")
        return t[source, target] @ active / len(t) + self.proximity / 2 * (w - z).square().sum()


def _ten_attacks(batch: Batch, adversary: Adversary) -> tuple[Tensor, Tensor]:
    """The attacks aimed at each label, and their (N, 10) cross-entropies, without gradients."""
    candidates = adversary.every_target(batch.images, batch.labels)
    logits = predict(adversary.network, candidates.flatten(0, 1))
    losses = F.cross_entropy(logits, batch.labels.repeat_interleave(CLASSES), reduction="none")
    return candidates, losses.view(-1, CLASSES)
