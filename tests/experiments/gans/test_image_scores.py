from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import scipy.special
import torch
from PIL import Image

from common.datasets import find_images
from common.experiments.gans import scoring
from common.experiments.gans.scoring import measure_real_images, train_classifier
from common.metrics.image_scores import scores, statistics
from common.repro.store import checkpoints


def test_the_scores_follow_their_formulas(scorer, digits):
    network = scorer.network("cpu").requires_grad_(False)
    real = digits.load("train", 8)[0]
    fake = digits.load("test", 8)[0].flip(3)
    found = scores(network, fake.split(300), statistics(scorer, real, "cpu"), "cpu")

    a, b = (network(images)[0].double().numpy() for images in (real, fake))
    root = scipy.linalg.sqrtm(np.cov(a.T) @ np.cov(b.T) + 1e-12 * np.eye(64)).real
    distance = np.square(a.mean(0) - b.mean(0)).sum() + np.trace(
        np.cov(a.T) + np.cov(b.T) - 2 * root
    )
    p = network(fake)[1].double().softmax(1).numpy()
    score = np.exp(scipy.special.rel_entr(p, p.mean(0)).sum(1).mean())
    assert found["distance"] == pytest.approx(distance, rel=1e-3)
    assert found["score"] == pytest.approx(score, rel=0.08)  # it is averaged over tenths


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda images: images / 255, "uint8"),
        (lambda images: images / 127.5 - 1, "uint8"),
        (lambda images: images.movedim(1, -1), "shape"),
        (lambda images: images[:, 0], "shape"),
    ],
)
def test_images_in_another_range_or_order_are_refused(scorer, digits, change, cause):
    images = digits.load("test", 8)[0]
    reference = statistics(scorer, images, "cpu")
    with pytest.raises((TypeError, ValueError), match=cause):
        statistics(scorer, change(images), "cpu")
    with pytest.raises((TypeError, ValueError), match=cause):
        scores(scorer.network("cpu"), [change(images)], reference, "cpu")


def test_the_classifier_tells_real_digits_from_one_digit_and_from_noise(classifier, scorer, digits):
    assert classifier["accuracy"] > 0.85
    real = measure_real_images(digits, 8, scorer, 1000, "cpu")
    images, labels = digits.load("test", 8)
    noise = torch.randint(256, images.shape, generator=torch.Generator().manual_seed(0)).byte()
    for fake in (images[labels == 3], noise):
        found = scores(scorer.network("cpu"), [fake], real["reference"], "cpu")
        assert found["score"] < real["score"] / 2
        assert found["distance"] > real["distance"] * 10


@pytest.mark.parametrize(("samples", "count"), [(4, 20), (12, 60), (1000, 60)])
def test_the_reference_has_five_distinct_real_images_a_sample(scorer, monkeypatch, samples, count):
    monkeypatch.setattr(scoring, "statistics", lambda scorer, images, device: images)
    chosen = scoring.reference_for(scorer, torch.arange(60), samples, "cpu")
    assert len(chosen) == len(chosen.unique()) == count
    assert chosen.max() >= 50  # a folder's images come class by class


def test_unlabelled_images_teach_the_classifier_their_rotation(tmp_path):
    for index, pixels in enumerate(np.random.default_rng(0).integers(100, size=(60, 8, 8))):
        pixels[:3] += 150  # a sky
        Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / f"{index}.png")
    trained = train_classifier(find_images(str(tmp_path), "."), 8, steps=30)
    assert (trained["task"], trained["accuracy"]) == ("rotation", 1)


def test_the_classifier_resumes_bit_for_bit(digits, tmp_path, monkeypatch):
    whole = train_classifier(digits, 8, steps=4)
    loss = scoring.cross_entropy
    turns = iter([loss, loss, mock.Mock(side_effect=KeyboardInterrupt), loss, loss])
    monkeypatch.setattr(scoring, "cross_entropy", lambda *batch: next(turns)(*batch))
    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
    with checkpoints.stored_in(tmp_path), pytest.raises(KeyboardInterrupt):
        train_classifier(digits, 8, steps=4)
    with checkpoints.stored_in(tmp_path):
        resumed = train_classifier(digits, 8, steps=4)
    torch.testing.assert_close(resumed["weights"], whole["weights"], atol=0, rtol=0)
