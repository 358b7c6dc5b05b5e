import os
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import scipy.special
import torch
from PIL import Image
from torch_fidelity import FeatureExtractorInceptionV3

from common.datasets import DataError, files, find_images
from common.experiments.gans import scoring
from common.experiments.gans.scoring import measure_real_images, train_classifier
from common.metrics.image_scores import find_inception, scores, statistics
from common.repro.store import checkpoints

NAME = "weights-inception-2015-12-05-6726825d.pth"


@pytest.fixture(autouse=True)
def download(monkeypatch):
    download = mock.Mock(side_effect=OSError("no network"))
    monkeypatch.setattr(files, "_download", download)
    return download


@pytest.fixture(scope="module")
def random_inception(tmp_path_factory):
    with (
        mock.patch.object(FeatureExtractorInceptionV3, "load_state_dict"),
        mock.patch("torch.load"),
    ):
        network = FeatureExtractorInceptionV3("random", ["2048", "logits_unbiased"], "unread")
    torch.manual_seed(0)
    for weight in network.parameters():
        if weight.ndim > 1:
            torch.nn.init.kaiming_uniform_(weight)  # or the signal dies out on the way
    path = tmp_path_factory.mktemp("weights") / "random.pth"
    torch.save(network.state_dict(), path)
    return network, path


def test_the_inception_path_scores_torch_fidelitys_features(random_inception, digits):
    network, path = random_inception
    scorer = find_inception(path.name, path.parent)
    assert scorer.names == {"score": "IS", "distance": "FID"}
    images = digits.load("test")[0][:10]
    features = network(images.repeat(1, 3, 1, 1))[0].double().numpy()
    assert features.std(0).mean() > 1e-3
    # From a point mass at 0 the Fréchet distance is |mean|² + trace(covariance).
    origin = {"mu": np.zeros(2048), "sigma": np.zeros((2048, 2048))}
    found = scores(scorer.network("cpu"), [images], origin, "cpu")
    expected = np.square(features.mean(0)).sum() + features.var(0, ddof=1).sum()
    assert found == pytest.approx({"score": 1, "distance": expected}, rel=1e-4)


def test_auto_downloads_the_weights_once(random_inception, download, tmp_path):
    download.side_effect = lambda url, path: os.link(random_inception[1], path)
    assert find_inception("auto", tmp_path).is_inception
    assert find_inception("auto", tmp_path).is_inception
    assert download.call_count == 1
    assert (tmp_path / NAME).exists()


def test_without_weights_nothing_is_called_fid(scorer, download, tmp_path):
    assert find_inception("off", tmp_path) is None
    download.assert_not_called()
    with pytest.warns(UserWarning, match=f"No IS or FID.*{NAME} is missing"):
        assert find_inception("auto", tmp_path) is None
    assert scorer.names == {"score": "classifier score", "distance": "classifier distance"}


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize(
    ("write", "problem"),
    [
        (lambda path: None, "is missing"),
        (lambda path: path.touch(), "is empty"),
        (
            lambda path: path.write_text("<html>Not found</html>"),
            "is truncated or damaged, or is a web page",
        ),
        (lambda path: path.write_bytes(b"PK\x03\x04" + bytes(99)), "is truncated"),
        (lambda path: torch.save({"weight": torch.ones(2)}, path), ".*another network"),
        (lambda path: torch.save(Trap(path.with_name("ran")), path), ".*damaged"),
    ],
)
def test_a_bad_weights_file_is_an_error_and_runs_no_code(tmp_path, write, problem):
    write(tmp_path / NAME)
    with pytest.raises(DataError, match=f"{NAME} {problem}"):
        find_inception(NAME if problem == "is missing" else "auto", tmp_path)
    assert not (tmp_path / "ran").exists()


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
