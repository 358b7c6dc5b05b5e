"""The opening of notebook 09: a GAN that oscillates, diagnosed and cured."""

from common.experiments.in_practice.diagnosis.advice import follow_advice
from common.experiments.in_practice.diagnosis.runs import BlobGAN, around_the_limit, train

__all__ = ["BlobGAN", "around_the_limit", "follow_advice", "train"]
