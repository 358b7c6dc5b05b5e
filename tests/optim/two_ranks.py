"""Run under torchrun by test_distributed.py: each rank has half of the batch."""

import copy
from functools import partial

import pytest
import torch
import torch.distributed as distributed
from torch.utils.data import DataLoader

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

    group = distributed.group.WORLD if accelerator.num_processes > 1 else None
    optimizer = GameOptimizer(gan.G, gan.D, method, process_group=group)
    optimizer, loader = accelerator.prepare(optimizer, DataLoader(range(16), batch_size=2))
    closures = []
    for rows in loader:
        with accelerator.accumulate():
            closures.append(partial(gan, rows))
            if accelerator.sync_gradients:
                with accelerator.autocast():
                    optimizer.step(closures)
                closures = []
    alone = GameOptimizer(whole.G, whole.D, method)
    for rows in torch.arange(16).chunk(2):
        alone.step(partial(whole, rows))
    assert_identical(gan.flat)
    torch.testing.assert_close(gan.flat, whole.flat)


if __name__ == "__main__":
    distributed.init_process_group("gloo")
    for method in METHODS:
        match_one_process(distributed.get_rank(), method)
    for fault in ("closure", "closure nan", "projection"):
        fail_together(distributed.get_rank(), fault)
    refuse_the_wrapper()
    warn_without_a_group()
    follow_the_accelerate_recipe(distributed.get_rank())
    print("all done", flush=True)
    distributed.destroy_process_group()
