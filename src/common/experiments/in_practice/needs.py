"""The time that notebook 09 will need, for `--dry-run`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from common.comparison import Training
from common.comparison._rivals import in_training
from common.comparison._search import as_grid
from common.experiments.in_practice.diagnosis.advice import RECIPES, AdamGAN
from common.experiments.in_practice.problems import sized
from common.methods import GDA, Adam
from common.optim import GameOptimizer
from common.repro.needs import Needs, Work

_USUAL_SIZES = 4  # that a search which widens ends up trying
_CONTINUATIONS = 7  # five from each diagnosis, of which two cost about double


def _adam_step(training: Training) -> Callable[[], object]:
    x, y, loss, _ = training.setup(0)
    optimizer = GameOptimizer(x, y, GDA(training.lr, True, adaptive=training.adaptive))
    return lambda: optimizer.step(lambda: loss(movers=optimizer.movers))


def _round(name: str) -> Callable[[], object]:
    return AdamGAN(RECIPES[name]).round


def needs(p: Any, data_dir: Path, device: str) -> Needs:
    settings = sum(len(as_grid(each).combinations()) for each in in_training(Adam()).values())
    sizes = len(p.step_sizes) or _USUAL_SIZES
    runs = settings * sizes * p.tuning_seeds + len(in_training(Adam())) * p.seeds
    problems = {name: sized(name, p, device, data_dir) for name in p.problems}
    updates = p.advice_late + 2 * _CONTINUATIONS * p.advice_updates
    return Needs(
        [
            Work(name, runs, t.max_evaluations / 2, partial(_adam_step, t))
            for name, t in problems.items()
        ]
        + [
            Work(
                name,
                p.advice_seeds,
                updates / (RECIPES[name].critic_steps + 1),
                partial(_round, name),
                on_device=False,
            )
            for name in p.advice_gans
        ]
    )
