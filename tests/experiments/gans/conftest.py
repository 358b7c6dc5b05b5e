import pytest

from common.datasets import find_images
from common.experiments.gans.scoring import train_classifier
from common.metrics.image_scores import Scorer


@pytest.fixture(scope="session")
def digits():
    return find_images("digits", ".")


@pytest.fixture(scope="session")
def classifier(digits):
    return train_classifier(digits, 8, steps=100)


@pytest.fixture(scope="session")
def scorer(classifier):
    return Scorer(classifier["weights"])
