"""Score an image GAN: train a classifier, and measure real and generated images with it."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from common.datasets import ImageData
from common.experiments._shared import seeded
from common.metrics.image_scores import BATCH_SIZE, Scorer, Statistics, scores, statistics
from common.models._kept import ImageGAN, unpack
from common.models.classifier import Classifier
from common.models.devices import layout
from common.repro import experiment, resumable

SHOWN = 36  # images in a picture
_ROUNDING = 0.05  # another processor trains a classifier whose scores differ by about 1%


def look_at(data: ImageData, size: int) -> dict[str, Any]:
    """A picture's worth of training "images", and the "checksum" of the files."""
    images, _ = data.load("train", size)
    order = torch.randperm(len(images), generator=torch.Generator().manual_seed(0))
    return {"images": images[order[:SHOWN]], "checksum": data.checked()}


@experiment(networks=["weights"], tolerance=_ROUNDING)
def train_classifier(data: ImageData, size: int, steps: int) -> dict[str, Any]:
    """Learn the labels or, if there are none, by how many quarter turns an image was rotated.

    A tenth of the training split is held out to measure the accuracy.
    """
    images, labels = data.load("train", size)
    if len(images) < 10:
        raise ValueError(f"{data.title} has {len(images)} images; scoring needs at least 10")

    def examples(index: Tensor) -> tuple[Tensor, Tensor]:
        if labels is not None:
            return images[index], labels[index]
        turns = torch.randint(4, index.shape)
        turned = [images[i].rot90(int(k), (1, 2)) for i, k in zip(index, turns, strict=True)]
        return torch.stack(turned), turns

    with seeded(0):
        held_out, rest = torch.randperm(len(images)).tensor_split([len(images) // 10])
        network = Classifier(images.shape[1], 4 if labels is None else int(labels.max()) + 1)
        network.to(memory_format=layout("cpu"))
        optimizer = torch.optim.Adam(network.parameters())

        def save() -> list[dict[str, Any]]:
            return [dict(network.state_dict()), optimizer.state_dict()]

        def load(state: list[dict[str, Any]]) -> None:
            network.load_state_dict(state[0])
            optimizer.load_state_dict(state[1])

        for step in resumable(steps, save=save, load=load, label="scoring classifier"):
            optimizer.param_groups[0]["lr"] = 5e-3 * (1 - step / steps)
            batch, targets = examples(rest[torch.randint(len(rest), (BATCH_SIZE,))])
            optimizer.zero_grad()
            cross_entropy(network(batch)[1], targets).backward()
            optimizer.step()
        network.eval().requires_grad_(False)
        batches = map(examples, held_out.split(BATCH_SIZE))
        correct = sum(int((network(x)[1].argmax(1) == y).sum()) for x, y in batches)
    return {
        "weights": dict(network.state_dict()),
        "task": "rotation" if labels is None else "class",
        "accuracy": correct / len(held_out),
    }


def reference_for(scorer: Scorer, images: Tensor, samples: int, device: str) -> Statistics:
    """The statistics of up to five real images for each sample, whose own noise then dominates."""
    order = torch.randperm(len(images), generator=torch.Generator().manual_seed(1))
    return statistics(scorer, images[order[: 5 * samples].sort().values], device)


@experiment(networks=["reference"], tolerance=_ROUNDING)
def measure_real_images(
    data: ImageData, size: int, scorer: Scorer, samples: int, device: str
) -> dict[str, Any]:
    """The training images' statistics, and the scores of a generator that had memorised them."""
    images, _ = data.load("train", size)
    reference = reference_for(scorer, images, samples, device)
    draws = torch.randint(len(images), (samples,), generator=torch.Generator().manual_seed(0))
    batches = (images[index] for index in draws.split(BATCH_SIZE))
    return {"reference": reference, **scores(scorer.network(device), batches, reference, device)}


def score_model(
    model: ImageGAN, scorer: Scorer, reference: Statistics, samples: int, device: str
) -> dict[str, float]:
    """The "score" and "distance" of a GAN from `load_model`. All get the same latent vectors."""
    model.to(device, memory_format=layout(device))  # type: ignore[call-overload]
    starts = range(0, samples, BATCH_SIZE)
    batches = (_as_bytes(model.sample(min(BATCH_SIZE, samples - k), seed=k)) for k in starts)
    return scores(scorer.network(device), batches, reference, device)


@experiment(tolerance=_ROUNDING, outliers=0.01)
def score_run(
    run: Mapping[str, Any],
    scorer: Scorer,
    reference: Statistics,
    samples: int,
    device: str,
    shown: int = SHOWN,
) -> dict[str, Any]:
    """Score what `train` returned: "step", "loss", "score" and "distance" for each check, and
    `shown` uint8 "images" from the last. After the step at which it "diverged", the scores are NaN.
    The last discriminator is "dead" if it has no slope at the generator's images."""
    last, generators = run["model"], run["weights"]
    found = {name: [math.nan] * len(run["step"]) for name in ("score", "distance")}
    for check in resumable(len(generators), save=lambda: found, load=found.update, label="scores"):
        model = unpack(last | {"weights": last["weights"] | generators[check]})
        for name, value in score_model(model, scorer, reference, samples, device).items():
            found[name][check] = value
    model = unpack(last)
    slopes = model.discriminator.slope(2 * model.sample(SHOWN, seed=0) - 1)
    images = _as_bytes(model.sample(shown, seed=0)) if shown else None
    ending = {"images": images, "dead": not run["diverged"] and not slopes.any()}
    return found | {k: v for k, v in run.items() if k not in ("model", "weights")} | ending


def calls(
    trained: Mapping[Any, Any], shared: Mapping[str, Any], real: Mapping[str, Any]
) -> dict[Any, dict[str, Any]]:
    """`score_run`'s arguments for runs whose keys end in the seed. Only the first keeps images."""
    first = min(key[-1] for key in trained)
    return {
        key: dict(shared, run=run, reference=real["reference"], shown=SHOWN * (key[-1] == first))
        for key, run in trained.items()
    }


def _as_bytes(images: Tensor) -> Tensor:
    return (255 * images).round().to(torch.uint8)
