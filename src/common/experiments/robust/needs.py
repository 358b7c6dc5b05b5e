"""What notebook 06 will need, for `--dry-run` and the checks before a run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from common.experiments import image_needs
from common.experiments.robust.attacks import Adversary, replayed_slopes
from common.experiments.robust.objectives import Batch, FiniteMax
from common.models.convnet import ConvNet
from common.models.devices import fastest_precision
from common.repro.needs import Needs, Work


def _update(p: Any, device: str) -> Callable[[], object]:
    model, objective = ConvNet(p.widths).to(device), FiniteMax(0.4)
    indices = torch.arange(p.batch_size, device=device)
    batch = Batch(torch.rand(p.batch_size, 1, 28, 28, device=device), indices % 10, indices)
    precision = fastest_precision(device) if p.attack_precision == "auto" else p.attack_precision
    dtype = getattr(torch, precision)
    frozen, replayed = model.frozen(dtype), replayed_slopes(model, dtype)
    adversary = Adversary(frozen, 0.4, p.attack_steps, 0.1, torch.Generator(), replayed)
    return lambda: objective.loss(model, batch, adversary, {}).backward()


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    with torch.device("meta"):
        model, attacked = ConvNet(p.widths), torch.zeros(10 * p.batch_size, 1, 28, 28)
    state = (
        4
        * sum(weight.numel() for weight in model.parameters())
        * (2 * p.table_size + image_needs.VECTORS)
    )
    images = 4 * 28**2 * image_needs.shape(p.data, data_dir)[0]
    # In updates of a ten-target row, which takes nine gradients an image at each attack step.
    heavy = len({"finite-max", "smoothed-gda", "gda-am"} & {*p.rows})
    training = (heavy + (len(p.rows) - heavy) / 5) * p.updates
    tests = 43 * p.test_images + 3 * p.strong_steps * p.strong_restarts * p.strong_images
    testing = len(p.rows) * tests / (9 * p.attack_steps * p.batch_size)
    sizes = images, images + state + image_needs.saved_bytes(lambda: model(attacked)), state
    work = Work(
        "training and attacks",
        len(p.rows) * p.seeds,
        (training + testing) / len(p.rows),
        partial(_update, p, device),
        *sizes,
    )
    return replace(image_needs.presence({p.data}, data_dir), work=[work])
