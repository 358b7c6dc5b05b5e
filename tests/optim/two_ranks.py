"""Run under torchrun by test_distributed.py: each rank has half of the batch."""

import copy
import os
import re
from functools import partial
from pathlib import Path
from unittest import mock

import pytest
import torch
import torch.distributed as distributed
from torch.utils.data import DataLoader, TensorDataset

from common import games, methods
from common.optim import GameOptimizer
from conftest import Gan

METHODS = [
    methods.GDA(0.01, alternating=True, adaptive=methods.Adam()),
    methods.Extragradient(0.1),
    methods.GDAAM(0.1, 3, ridge=0.1),
    methods.ConOpt(0.1),
    methods.CGD(0.3, tol=1e-10),
    methods.ProximalPoint(0.1),
    methods.Averaged(methods.Lookahead(methods.Optimistic(0.1), period=2)),
    methods.Auto(),
]


def run_recipe(phrase, gan, **names):
    """Run the block of the manual that holds `phrase`."""
    manual = (Path(__file__).parents[2] / "docs/training-loops.md").read_text()
    (block,) = (b for b in re.findall(r"^```py\n(.*?)^```", manual, re.S | re.M) if phrase in b)
    known = {"os": os, "torch": torch, "partial": partial, "GameOptimizer": GameOptimizer}
    exec(block, known | {"G": gan.G, "D": gan.D, "losses": gan} | names)


def follow_the_torchrun_recipe():
    """First on a mock with GPUs, to see which one this rank takes, and then on the CPU."""
    gan, with_gpus = mock.Mock(), mock.Mock(device=torch.device)
    run_recipe("LOCAL_RANK", gan, method=None, torch=with_gpus, GameOptimizer=mock.Mock())
    run_recipe("LOCAL_RANK", Gan(), method=METHODS[0])
    for call in (with_gpus.cuda.set_device, gan.G.to, gan.D.to):
        call.assert_called_once_with(torch.device("cuda", distributed.get_rank()))


def assert_identical(vector):
    both = [torch.empty_like(vector) for _ in range(2)]
    distributed.all_gather(both, vector)
    assert torch.equal(*both)


def match_one_process(rank, method):
    gan, whole = Gan(), Gan()
    gan.G[0].bias.data += rank  # the first rank's weights are everybody's
    shared = GameOptimizer(gan.G, gan.D, method, process_group=distributed.group.WORLD)
    alone = GameOptimizer(whole.G, whole.D, method)
    for _ in range(2 if method == methods.Auto() else 3):
        shared.step(partial(gan, slice(8 * rank, 8 * rank + 8)))
        alone.step(whole)
    assert_identical(gan.flat)
    torch.testing.assert_close(gan.flat, whole.flat, atol=1e-6, rtol=0)


def fail_together(rank, fault):
    gan, calls = Gan(), []

    def due(where):
        calls.append(where)
        return rank == 1 and where == fault.partition(" ")[0] and calls.count(where) == 2

    def closure():
        if (now := due("closure")) and fault == "closure":
            raise OSError("a bad batch")
        return gan() * (torch.nan if now else 1)

    def project(v):
        if v.shape == (1,) and due("projection"):
            raise OSError("a bad projection")
        return games.non_negative(v)

    options = {"project_y": project, "process_group": distributed.group.WORLD}
    optimizer, before = GameOptimizer(gan.G, gan.D, methods.Extragradient(0.1), **options), gan.flat
    with pytest.raises(FloatingPointError if "nan" in fault else (RuntimeError, OSError)[rank]):
        optimizer.step(closure)
    assert torch.equal(gan.flat, before)
    optimizer.step(closure)
    assert_identical(gan.flat)


def refuse_the_wrapper():
    gan = Gan()
    wrapped = torch.nn.parallel.DistributedDataParallel(copy.deepcopy(gan.G))
    with pytest.raises(ValueError, match="process_group="):
        optimizer = GameOptimizer(wrapped.parameters(), gan.D, methods.GDA(0.1))
        optimizer.step(lambda: gan(fake=wrapped(gan.noise)))


def warn_without_a_group():
    gan = Gan()
    with pytest.warns(UserWarning, match="a model of its own: pass process_group="):
        GameOptimizer(gan.G, gan.D, methods.GDA(0.1)).step(gan)


def follow_the_accelerate_recipe(rank):
    from accelerate import Accelerator

    accelerator = Accelerator(cpu=True, gradient_accumulation_steps=2)
    gan, whole, method = Gan(), Gan(), METHODS[0]
    gan.G[0].bias.data += rank
    with pytest.raises(ValueError, match=r"Accelerate does not average .* process_group="):
        accelerator.prepare(GameOptimizer(gan.G, gan.D, method)).step([gan])

    loader = DataLoader(TensorDataset(torch.arange(16)), batch_size=2)
    run_recipe("accelerator.prepare", gan, method=method, accelerator=accelerator, loader=loader)
    alone = GameOptimizer(whole.G, whole.D, method)
    for rows in torch.arange(16).chunk(2):
        alone.step(partial(whole, rows))
    assert_identical(gan.flat)
    torch.testing.assert_close(gan.flat, whole.flat)


if __name__ == "__main__":
    follow_the_torchrun_recipe()
    for method in METHODS:
        match_one_process(distributed.get_rank(), method)
    for fault in ("closure", "closure nan", "projection"):
        fail_together(distributed.get_rank(), fault)
    refuse_the_wrapper()
    warn_without_a_group()
    follow_the_accelerate_recipe(distributed.get_rank())
    print("all done", flush=True)
    distributed.destroy_process_group()
