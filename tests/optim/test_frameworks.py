"""The recipes of docs/training-loops.md, each against a plain loop."""

from functools import partial

import pytest
import torch

from common import methods
from common.optim import GameOptimizer

METHOD = methods.Extragradient(0.05, adaptive=methods.Adam())
BATCHES = list(torch.arange(16).chunk(8))


def plain(gan, batches):
    optimizer = GameOptimizer(gan.G, gan.D, METHOD)
    for rows in batches:
        optimizer.step(partial(gan, rows))
    return gan.flat


@pytest.mark.filterwarnings("ignore")
def test_lightning(gan, twin):
    lightning = pytest.importorskip("lightning")

    class Module(lightning.LightningModule):
        def __init__(self, automatic):
            super().__init__()
            self.gan, self.automatic_optimization = gan, automatic

        def training_step(self, rows):
            if self.automatic_optimization:
                return self.gan(rows)
            self.optimizers().step(lambda: self.gan(rows))
            return None

        def configure_optimizers(self):
            return GameOptimizer(self.gan.G, self.gan.D, METHOD)

    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar"], False)
    trainer = partial(lightning.Trainer, accelerator="cpu", max_epochs=1, **quiet)
    with pytest.raises(ValueError, match="automatic_optimization = False"):
        trainer().fit(Module(automatic=True), BATCHES[0][None])
    trainer().fit(Module(automatic=False), torch.stack(BATCHES))
    torch.testing.assert_close(gan.flat, plain(twin, BATCHES))


def test_accelerate_with_accumulation(gan, twin):
    accelerate = pytest.importorskip("accelerate")
    accelerator = accelerate.Accelerator(cpu=True, gradient_accumulation_steps=4)
    optimizer, closures = accelerator.prepare(GameOptimizer(gan.G, gan.D, METHOD)), []
    with pytest.raises(ValueError, match="pass the list"):
        for rows in BATCHES:
            with accelerator.accumulate():
                optimizer.step(partial(gan, rows))
    for rows in BATCHES:
        with accelerator.accumulate():
            closures.append(partial(gan, rows))
            if accelerator.sync_gradients:
                optimizer.step(closures)
                closures = []
    torch.testing.assert_close(gan.flat, plain(twin, torch.arange(16).chunk(2)))
