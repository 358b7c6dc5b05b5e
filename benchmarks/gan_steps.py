"""A training step of notebook 05 beside the plain PyTorch loop that a careful user would write."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.utils.parametrizations import spectral_norm
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

from benchmarks.measure import Row, agree, in_turn, timed
from common import methods
from common.experiments.gans.timing import Noise
from common.experiments.gans.trainer import GAN, Trainer
from common.models.devices import fastest_precision, laid_out, layout, tuned_convolutions
from common.models.replay import capture
from common.models.resnet import ResNet
from common.repro.settings.devices import resolve

_LR, _BETAS = 2e-4, (0.0, 0.9)


class _Block(nn.Module):
    def __init__(self, residual: list[nn.Module], shortcut: list[nn.Module]) -> None:
        super().__init__()
        self.residual, self.shortcut = nn.Sequential(*residual), nn.Sequential(*shortcut)

    def forward(self, images: Tensor) -> Tensor:
        return self.residual(images) + self.shortcut(images)


class _Apply(nn.Module):
    def __init__(self, function: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.forward = function


def _conv(before: int, after: int, kernel: int = 3) -> nn.Module:
    return nn.Conv2d(before, after, kernel, padding=kernel // 2)


def _relu() -> nn.Module:
    return nn.ReLU(inplace=True)


def plain_networks(width: float, spectral: bool) -> nn.ModuleList:
    """The CIFAR-10 ResNets from torch's own layers. Shortcuts convolve at the smaller size."""
    latent, g, d = (round(width * full) for full in (128, 256, 128))
    up, down = nn.Upsample(scale_factor=2), nn.AvgPool2d(2)
    generator = nn.Sequential(
        nn.Linear(latent, 16 * g),
        _Apply(lambda vectors: vectors.view(-1, 4, 4, g).movedim(-1, 1)),
        *(
            _Block(
                [
                    nn.BatchNorm2d(g),
                    _relu(),
                    up,
                    _conv(g, g),
                    nn.BatchNorm2d(g),
                    _relu(),
                    _conv(g, g),
                ],
                [_conv(g, g, 1), up],
            )
            for _ in range(3)
        ),
        *(nn.BatchNorm2d(g), _relu(), _conv(g, 3), nn.Tanh()),
    )
    discriminator = nn.Sequential(
        _Block([nn.Identity(), _conv(3, d), _relu(), _conv(d, d), down], [down, _conv(3, d, 1)]),
        _Block([nn.ReLU(), _conv(d, d), _relu(), _conv(d, d), down], [down, _conv(d, d, 1)]),
        *(_Block([nn.ReLU(), _conv(d, d), _relu(), _conv(d, d)], []) for _ in range(2)),
        *(nn.ReLU(), _Apply(lambda features: features.sum((2, 3))), nn.Linear(d, 1)),
    )
    for layer in list(discriminator.modules()) if spectral else ():
        if isinstance(layer, nn.Conv2d | nn.Linear):
            spectral_norm(layer)
    return nn.ModuleList([generator, discriminator])


def plain_loop(twin: Trainer, graph: bool = False) -> Callable[[], tuple[Tensor, Tensor]]:
    """A step that returns both losses. Its first weights and minibatches are `twin`'s.

    With `graph`, the whole step is one CUDA graph, with both of Adam's updates.
    """
    gan, device = twin.gan, twin.device
    G, D = networks = plain_networks(gan.networks.widths[0], gan.objective == "SNGAN")
    networks.load_state_dict(twin.networks.state_dict())
    networks.to(device, memory_format=layout(device))
    for_g, for_d = (
        torch.optim.Adam(n.parameters(), _LR, _BETAS, fused=True, capturable=graph)
        for n in networks
    )
    autocast = torch.autocast(
        torch.device(device).type, torch.bfloat16, gan.precision == "bfloat16", not graph
    )

    @tuned_convolutions()
    def step(
        first: Tensor, latents: Tensor, images: Tensor, shares: Tensor
    ) -> tuple[Tensor, Tensor]:
        D.requires_grad_(False)
        with autocast:
            g_loss = -D(G(first)).float().mean()
        for_g.zero_grad()
        g_loss.backward()
        for_g.step()

        D.requires_grad_(True)
        real = laid_out(images) / 127.5 - 1
        with autocast:
            with torch.no_grad():
                fake = G(latents).float()
            on_real, on_fake = D(torch.cat([real, fake])).float().chunk(2)
            if gan.objective == "SNGAN":
                d_loss = F.relu(1 - on_real).mean() + F.relu(1 + on_fake).mean()
            else:
                between = real.lerp(fake, shares).requires_grad_()
                (slopes,) = torch.autograd.grad(D(between).sum(), between, create_graph=True)
                penalty = (slopes.flatten(1).norm(dim=1) - 1).square().mean()
                d_loss = on_fake.mean() - on_real.mean() + gan.penalty * penalty
        for_d.zero_grad()
        d_loss.backward()
        for_d.step()
        return g_loss.detach(), d_loss.detach()

    def draw() -> tuple[Tensor, ...]:
        return twin.draw()[0], *twin.draw()

    if not graph:
        return lambda: step(*draw())
    random, kept = twin.random.get_state(), draw()
    captured, losses = capture(lambda: step(*kept), device)
    # Take back the capture's warm-up steps.
    twin.random.set_state(random)
    networks.load_state_dict(twin.networks.state_dict())
    for moments in (*for_g.state.values(), *for_d.state.values()):
        torch._foreach_zero_(list(moments.values()))

    def replay(alive: object = step) -> tuple[Tensor, Tensor]:  # the graph uses what `step` holds
        for old, new in zip(kept, draw(), strict=True):
            old.copy_(new)
        captured.replay()
        return losses

    return replay


class _CompiledGAN(GAN):
    def losses(self, *arguments: Any) -> Any:
        return torch.compile(GAN.losses, dynamic=False)(self, *arguments)


class _Operations(TorchDispatchMode):
    """torch's own counter puts hooks on modules, which `autograd.grad` refuses."""

    total = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if count := flop_registry.get(func.overloadpacket):
            self.total += count(*args, **(kwargs or {}), out_val=result)
        return result


def _multiplications(step: Callable[[], Any]) -> int:
    with _Operations() as operations:
        step()
    return operations.total


def rows(compiled: bool = False, cpu_width: float = 0.5) -> Iterator[Row]:
    """At the paper's widths on a GPU, and at half of them on a CPU."""
    device = resolve("auto")[0]
    width = cpu_width if device == "cpu" else 1.0
    precisions = dict.fromkeys(["float32", fastest_precision(device)])
    adam = methods.GDA(_LR, alternating=True, adaptive=methods.Adam(_BETAS))
    steps = 1 if device == "cpu" else 20
    for objective, precision in product(["WGAN-GP", "SNGAN"], precisions):
        networks = ResNet("cifar10", 32, widths=(width, width))
        torch.compiler.reset()
        gan = (_CompiledGAN if compiled else GAN)(
            objective, networks, Noise(3), precision=precision
        )
        start = partial(Trainer, gan, adam, 0, device)
        peers = {"plain loop": plain_loop(start())}
        targets = {"plain loop": 1 / 1.8 if (objective, device) == ("WGAN-GP", "cpu") else None}
        if device.startswith("cuda"):
            peers["plain loop as one graph"] = plain_loop(start(), graph=True)
            targets = {"plain loop": 0.5, "plain loop as one graph": 1}
        ours = start()
        first = torch.stack(ours.step()).cpu()
        same = {
            k: agree("first losses", first, torch.stack(f()).cpu(), 0.05) for k, f in peers.items()
        }
        if not compiled:
            share = _multiplications(start(graphs=False).step) / _multiplications(
                peers["plain loop"]
            )
            same["plain loop"] += f"; {share:.2f} of its products"

        def train(step: Callable[[], Any]) -> None:
            losses = [step() for _ in range(steps)]
            losses[-1][1].item()  # waits for a GPU's queue

        loops = ours.step, *peers.values()
        own, *others = in_turn(*(timed(partial(train, step), steps) for step in loops), rounds=9)
        work = f"{objective} step, {width:g} of the widths, {precision}, {device}"
        work += ", compiled" * compiled + ", replayed" * bool(
            ours.replayed and ours.replayed.active
        )
        for peer, costs in zip(peers, others, strict=True):
            yield Row(work, peer, own, costs, same[peer], targets[peer])
