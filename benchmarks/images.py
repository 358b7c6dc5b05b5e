"""The full-size image networks: the price of mixing, and the ten-target attack."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from benchmarks.measure import Row, agree, in_turn, timed
from common import methods
from common.datasets import find_images
from common.experiments.gans.trainer import GAN, Trainer
from common.experiments.robust.attacks import Adversary
from common.models.convnet import ConvNet
from common.models.devices import fastest_precision
from common.models.resnet import ResNet


def gan_overhead() -> Iterator[Row]:
    shared = {"lr": 2e-4, "alternating": True, "adaptive": methods.Adam((0.0, 0.9))}
    with tempfile.TemporaryDirectory() as folder:  # the time does not depend on what is pictured
        for index, image in enumerate(np.random.default_rng(0).integers(256, size=(64, 32, 32, 3))):
            Image.fromarray(image.astype(np.uint8)).save(f"{folder}/{index}.png")
        gan = GAN("WGAN-GP", ResNet("cifar10", 32), find_images(folder, Path(folder)))
        mixed, plain = (
            Trainer(gan, method, 0, "cpu")
            for method in (methods.GDAAM(table_size=120, ridge=1, **shared), methods.GDA(**shared))
        )
    mixed.step(), plain.step()
    weights = (
        nn.utils.parameters_to_vector(p.contiguous() for p in t.networks.parameters())
        for t in (mixed, plain)
    )
    same = agree("first steps", *(w.detach() for w in weights), 1e-4)
    # Skip to the middle of a cycle, where a step costs the cycle's mean.
    mixed.optimizer._memory["count"] = 56
    costs = in_turn(timed(mixed.step), timed(plain.step), rounds=6)
    yield Row("GDA-AM step, CIFAR-10 ResNets, table 120", "Adam", *costs, same, 1.05)


def attack() -> Iterator[Row]:
    images, labels = find_images("digits", Path()).load("train")
    images = images / 255
    torch.manual_seed(0)
    model = ConvNet()
    optimizer = torch.optim.Adam(model.parameters(), 1e-3)
    for batch, truth in zip(images.split(64), labels.split(64), strict=True):
        optimizer.zero_grad()
        cross_entropy(model(batch), truth).backward()
        optimizer.step()
    images, labels = images[:64], labels[:64]
    copies, truths = images.repeat_interleave(10, 0), labels.repeat_interleave(10)
    targets = torch.arange(10).repeat(64)
    model.requires_grad_(False)
    convolutions = [[layer, nn.ReLU(), nn.MaxPool2d(2)] for layer in (model.conv1, model.conv2)]
    network = nn.Sequential(
        *convolutions[0], *convolutions[1], nn.Flatten(), model.dense1, nn.ReLU(), model.dense2
    )

    def gaps(points: Tensor) -> Tensor:
        logits = network(points.reshape(copies.shape))
        return (logits.gather(1, targets[:, None]) - logits.gather(1, truths[:, None])).mean()

    def plain() -> Tensor:
        points = copies
        for _ in range(11):
            points = points.detach().requires_grad_()
            points = points + 0.1 * torch.autograd.grad(gaps(points), points)[0].sign()
            points = points.detach().clamp(copies - 0.4, copies + 0.4).clamp(0, 1)
        return points

    for dtype in dict.fromkeys([getattr(torch, fastest_precision("cpu")), torch.float32]):

        def ours(dtype: torch.dtype = dtype) -> Tensor:
            adversary = Adversary(model.frozen(dtype), 0.4, 11, 0.1, torch.Generator())
            return adversary.every_target(images, labels)

        same = agree("logit gaps won", gaps(ours()), gaps(plain()), 0.01)
        costs = in_turn(timed(ours, 11), timed(plain, 11), rounds=5)
        work = f"ten-target attack, a gradient for 64 images, {str(dtype).removeprefix('torch.')}"
        yield Row(work, "plain batched form", *costs, same, 0.5)
