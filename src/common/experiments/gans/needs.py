"""What notebook 05 will need, for `--dry-run` and the checks before a run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from common import methods
from common.experiments import image_needs
from common.experiments.gans.timing import Noise
from common.experiments.gans.trainer import GAN, Trainer
from common.metrics.inception import CHOICES, SOURCES, read_inception
from common.models.classifier import Classifier
from common.models.devices import layout
from common.models.resnet import ResNet
from common.optim import AndersonMixer
from common.repro.needs import Needs, Work

_TRIAL_ROWS = 8
_EVALUATIONS = 4  # of Adam's steps in one step of each of the three methods


def _training(gan: GAN, device: str) -> Callable[[], object]:
    adam = methods.GDA(1e-5, alternating=True, adaptive=methods.Adam((0, 0.9)))
    return Trainer(gan, adam, 0, device).step


def _sizes(gan: GAN) -> tuple[int, int, int]:
    """The generator's weights, both players', and the bytes of a step's activations."""
    count, networks = gan.batch_size, gan.networks
    with torch.device("meta"):
        players = gan.players()
        images = torch.empty(count, networks.channels, networks.size, networks.size)
        minibatch = torch.empty(count, networks.latent_size), images, torch.empty(count, 1, 1, 1)
    generator, discriminator = (sum(w.numel() for w in each.parameters()) for each in players)
    activations = image_needs.saved_bytes(lambda: gan.losses(players, "both", *minibatch))
    return generator, generator + discriminator, activations


def _mixing(weights: int, device: str) -> Callable[[], object]:
    vector = torch.zeros(weights, device=device)
    mixer = AndersonMixer([vector], _TRIAL_ROWS, restart=False)

    def step() -> None:
        vector.add_(1)
        mixer.step()

    for _ in range(_TRIAL_ROWS):
        step()
    return step


def _scoring(gan: GAN, inception: bool, device: str) -> Callable[[], object]:
    from torchvision.models import inception_v3  # the same arithmetic, with no weights to fetch

    generator, shape = gan.players()[0], (gan.networks.channels, *[gan.networks.size] * 2)
    network = inception_v3(init_weights=False) if inception else Classifier(shape[0], 10)
    for each in (generator, network):
        each.to(device, memory_format=layout(device)).eval()  # type: ignore[call-overload]
    latents = torch.zeros(10, gan.networks.latent_size, device=device)
    images = torch.zeros(10, *((3, 299, 299) if inception else shape), device=device)
    return torch.no_grad()(lambda: (generator(latents), network(images)))


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    cifar = "cifar10", p.cifar_data, p.cifar_size, p.cifar_widths, p.table_sizes[0]
    celeba = "celeba", p.celeba_data, p.celeba_size, p.celeba_widths, p.table_sizes[1]
    work = []
    for objective, (table, name, size, widths, rows) in (
        ("WGAN-GP", cifar),
        ("WGAN-GP", celeba),
        ("SNGAN", cifar),
    ):
        if name == "off":
            continue
        count, channels = image_needs.shape(name, data_dir)
        networks = ResNet(table, size, channels, tuple(widths))
        gan = GAN(objective, networks, Noise(channels), p.batch_size, precision=p.precision)
        gan = replace(gan, critic_steps=p.critic_steps)
        generator, weights, activations = _sizes(gan)
        images, kept = count * channels * size**2, 4 * generator * min(p.checks, p.steps)
        state = 4 * weights * (2 * rows + image_needs.VECTORS)
        scored = 3 * p.checks * p.samples / 10
        work += [
            Work(
                objective,
                3 * p.seeds,
                p.steps * _EVALUATIONS / 3,
                partial(_training, gan, device),
                host_bytes=images + kept,
                device_bytes=state + activations + images * (device != "cpu"),
                checkpoint_bytes=state + kept,
                result_bytes=kept,
            ),
            Work(
                "mixing",
                p.seeds,
                p.steps * rows / (2 * _TRIAL_ROWS),
                partial(_mixing, weights, device),
            ),
            Work("scoring", p.seeds, scored, partial(_scoring, gan, p.inception != "off", device)),
        ]
    found = image_needs.presence({p.cifar_data, p.celeba_data} - {"off"}, data_dir)
    downloads = list(found.downloads)
    if p.inception in CHOICES and not (data_dir / SOURCES[CHOICES[p.inception][0]].name).exists():
        downloads.append(f"Inception's weights are missing: a run downloads them to {data_dir}")
    fetch: list[Callable[[], object]] = [*found.fetch]
    if p.inception != "off":
        fetch.append(partial(read_inception, p.inception, data_dir))
    return replace(found, work=work, downloads=downloads, fetch=fetch)
