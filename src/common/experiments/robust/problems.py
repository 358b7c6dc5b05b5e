"""Adversarial training, for a race: the method trains the network, and PGD is the adversary."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import nn

from common.comparison import Training
from common.datasets import find_images
from common.experiments.robust.attacks import Adversary, misclassified, pgd40, replayed_slopes
from common.experiments.robust.digits import load_digits
from common.experiments.robust.objectives import Batch, Madry
from common.experiments.robust.training import check_on
from common.methods import Adam
from common.models.convnet import ConvNet

_RADIUS = 0.35  # in training, as in the paper's table
_TESTED_AT = 0.3


def robust_mnist(p: Any) -> Training:
    attack = p.ramp * p.updates, p.attack_steps, p.attack_step, p.test_images
    return Training(
        _Setup(p.data, tuple(p.widths), p.batch_size, *attack, p.device, p.data_dir),
        p.lr,
        max_evaluations=2 * p.updates,
        adaptive=Adam(),
        checks=5,
        measure=f"test error under PGD-40 at {_TESTED_AT}",
        device=p.device,
    )


class _Bystander(nn.Module):
    """The attack answers each batch in full, so y has nothing to learn. It counts the attacks."""

    attacks: torch.Tensor

    def __init__(self) -> None:
        super().__init__()
        self.idle = nn.Parameter(torch.zeros(()))
        self.register_buffer("attacks", torch.zeros((), dtype=torch.int64))


@dataclass(frozen=True)
class _Setup:
    images: str
    widths: tuple[int, ...]
    batch_size: int
    ramp: float  # attacks over which the radius grows from zero
    attack_steps: int
    attack_step: float
    test_images: int
    device: str = field(compare=False)
    data_dir: str = field(compare=False)

    def __call__(self, seed: int) -> tuple[Any, ...]:
        data = find_images(self.images, self.data_dir)
        images, labels = load_digits(data, "train", device=self.device)
        tests, truth = load_digits(data, "test", self.test_images, self.device)
        check_on(self.device, self.widths)
        model, y = ConvNet(self.widths).to(self.device), _Bystander().to(self.device)
        replayed = replayed_slopes(model)

        def loss(movers: str = "both") -> Any:
            nothing = y.idle.square()  # y starts at its optimum
            if movers == "y":
                return None, nothing
            radius = _RADIUS * min(1, int(y.attacks.add_(1)) / max(self.ramp, 1))
            steps = self.attack_steps, self.attack_step * radius
            adversary = Adversary(model.frozen(), radius, *steps, torch.default_generator, replayed)
            drawn = torch.randint(len(images), (self.batch_size,)).to(self.device)
            batch = Batch(images[drawn], labels[drawn], drawn)
            return Madry(radius).loss(model, batch, adversary, {}) - nothing

        def error() -> float:
            network = model.frozen()
            attacked = pgd40(network, tests, truth, [_TESTED_AT])[_TESTED_AT]
            return misclassified(network, attacked, truth).double().mean().item()

        return model, y, loss, error
