"""Training and scoring in one call, which is how readers' older copies of notebook 05 ask."""

from typing import Any

from common.experiments.gans import runs
from common.experiments.gans.scoring import score_run
from common.experiments.gans.trainer import GAN
from common.methods import Method
from common.metrics.image_scores import Scorer, Statistics


def train(
    gan: GAN,
    method: Method,
    seed: int,
    *,
    samples: int,
    scorer: Scorer,
    reference: Statistics,
    device: str,
    **length: Any,
) -> dict[str, Any]:
    run = runs.train(gan, method, seed, device=device, **length)
    return score_run(run, scorer, reference, samples, device)
