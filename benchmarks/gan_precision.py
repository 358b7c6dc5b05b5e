"""Whether the image GANs learn as well in bfloat16 as in float32."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.measure import Row
from common import methods
from common.datasets import find_images
from common.experiments.gans.runs import train
from common.experiments.gans.scoring import measure_real_images, score_run, train_classifier
from common.experiments.gans.trainer import GAN
from common.metrics.image_scores import Scorer
from common.models.resnet import ResNet
from common.repro.settings.devices import resolve

_SEEDS, _SIZE, _SAMPLES = range(100, 106), 16, 2000


def rows() -> Iterator[Row]:
    """Adam on the digits for 1,000 steps. A seed gives both precisions one start and one stream."""
    data, device = find_images("digits", Path()), resolve("auto")[0]
    scorer = Scorer(train_classifier(data, _SIZE, steps=400)["weights"])
    reference = measure_real_images(data, _SIZE, scorer, _SAMPLES, device)["reference"]
    networks = ResNet("cifar10", _SIZE, channels=1, widths=(1 / 16, 1 / 8))
    adam = methods.GDA((1.5e-3, 4e-3), alternating=True, adaptive=methods.Adam((0.0, 0.9)))

    def distance(objective: str, precision: str, seed: int) -> float:
        gan = GAN(objective, networks, data, batch_size=16, penalty=1.0, precision=precision)
        run = train(gan, adam, seed, steps=1000, decay=True, checks=1, device=device)
        return score_run(run, scorer, reference, _SAMPLES, device)["distance"][-1]

    for objective in ("WGAN-GP", "SNGAN"):
        rounded, exact = (
            [distance(objective, precision, seed) for seed in _SEEDS]
            for precision in ("bfloat16", "float32")
        )
        logs = np.log(np.divide(rounded, exact))
        low, high = np.exp(stats.ttest_1samp(logs, 0).confidence_interval())
        mean = f"geometric mean {np.exp(logs.mean()):.2f}, 95% interval {low:.2f} to {high:.2f}"
        work = f"{objective} in bfloat16, classifier distance on {len(_SEEDS)} seeds"
        yield Row(work, "float32", rounded, exact, mean, unit="")
