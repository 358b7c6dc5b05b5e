"""Both Inception networks, with random weights that these tests give the official hashes."""

import os
from unittest import mock

import numpy as np
import pytest
import torch
from safetensors.torch import save_file
from torch_fidelity import FeatureExtractorInceptionV3
from torch_fidelity.feature_extractor_inceptionv3 import URL_INCEPTION_V3
from torchvision.models import Inception3

from common.datasets import DataError, files
from common.metrics import inception
from common.metrics.image_scores import Scorer, scores
from common.metrics.inception import SOURCES, read_inception

NAME = SOURCES["2015"].name


@pytest.fixture(autouse=True)
def downloads(monkeypatch):
    """By the kind of weights. No test reaches the network."""
    found = {kind: mock.Mock(side_effect=OSError("no network")) for kind in SOURCES}
    monkeypatch.setattr(files, "_download", found["2015"])
    monkeypatch.setattr("huggingface_hub.hf_hub_download", found["torchvision"])
    return found


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weights")
    with (
        mock.patch.object(FeatureExtractorInceptionV3, "load_state_dict"),
        mock.patch("torch.load"),
    ):
        old = FeatureExtractorInceptionV3("random", ["2048", "logits_unbiased"], "unread")
    new = Inception3(aux_logits=False, transform_input=True, init_weights=False).eval()
    torch.manual_seed(0)
    for weight in (*old.parameters(), *new.parameters()):
        if weight.ndim > 1:
            torch.nn.init.kaiming_uniform_(weight)  # or the signal dies out on the way
    torch.save(old.state_dict(), folder / "2015")
    save_file(new.state_dict(), folder / "torchvision")
    return {"2015": old, "torchvision": new, "folder": folder}


@pytest.fixture
def folder(networks, monkeypatch):
    for kind, source in SOURCES.items():
        own = files.digest(networks["folder"] / kind)
        monkeypatch.setitem(SOURCES, kind, source._replace(sha256=own))
    return networks["folder"]


def noise(*shape):
    return torch.randint(256, shape, generator=torch.Generator().manual_seed(0), dtype=torch.uint8)


def test_the_weights_of_2015_give_torch_fidelitys_is_and_fid(networks, folder):
    assert SOURCES["2015"].url == URL_INCEPTION_V3 and SOURCES["2015"].name in URL_INCEPTION_V3
    scorer, images = Scorer(**read_inception(str(folder / "2015"), ".")), noise(10, 1, 8, 8)
    assert (scorer.names["score"], scorer.names["distance"]) == ("IS", "FID")
    features = networks["2015"](images.repeat(1, 3, 1, 1))[0].double().numpy()
    assert features.std(0).mean() > 1e-3
    # From a point mass at 0 the Fréchet distance is |mean|² + trace(covariance).
    origin = {"mu": np.zeros(2048), "sigma": np.zeros((2048, 2048))}
    found = scores(scorer.network("cpu"), [images], origin, "cpu")
    expected = np.square(features.mean(0)).sum() + features.var(0, ddof=1).sum()
    assert found == pytest.approx({"score": 1, "distance": expected}, rel=1e-4)


@torch.no_grad()
def test_torchvisions_weights_get_the_input_that_they_were_trained_on(
    networks, folder, monkeypatch
):
    monkeypatch.setattr(inception, "fastest_precision", lambda device: "float32")
    scorer, images = (
        Scorer(**read_inception(str(folder / "torchvision"), ".")),
        noise(1, 3, 299, 299),
    )
    mean, deviation = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]
    expected = networks["torchvision"]((images / 255 - mean) / deviation)
    features, logits = scorer.network("cpu")(images)
    assert features.shape == (1, 2048) and (logits - expected).norm() < 1e-4 * expected.norm()
    assert scorer.names["distance"] == "torchvision FID"


def test_auto_falls_back_on_torchvisions_weights_until_the_others_come(folder, downloads, tmp_path):
    def from_the_hub(repository, name, local_dir):
        os.link(folder / "torchvision", local_dir / name)
        return str(local_dir / name)

    downloads["torchvision"].side_effect = from_the_hub
    with pytest.warns(UserWarning, match=f"not be on the paper's scale.*{NAME} is missing"):
        assert read_inception("auto", tmp_path)["kind"] == "torchvision"
    downloads["2015"].side_effect = lambda url, path: os.link(folder / "2015", path)
    kinds = [read_inception(choice, tmp_path)["kind"] for choice in ("auto", "auto", "torchvision")]
    assert kinds == ["2015", "2015", "torchvision"]
    assert [each.call_count for each in downloads.values()] == [2, 1]


def test_without_any_weights_the_error_says_where_to_get_them(tmp_path):
    with pytest.warns(UserWarning, match=NAME), pytest.raises(DataError, match=r"huggingface\.co"):
        read_inception("auto", tmp_path)


@pytest.mark.parametrize(("kind", "choice"), [("2015", "auto"), ("torchvision", "torchvision")])
def test_random_weights_under_the_official_name_are_refused(networks, tmp_path, kind, choice):
    os.link(networks["folder"] / kind, tmp_path / SOURCES[kind].name)
    for given in (choice, SOURCES[kind].name):
        with pytest.raises(DataError, match="holds other weights"):
            read_inception(given, tmp_path)


def test_a_download_of_other_weights_is_not_kept(networks, downloads, tmp_path):
    downloads["2015"].side_effect = lambda url, path: os.link(networks["folder"] / "2015", path)
    with pytest.warns(UserWarning, match="what the server sent"), pytest.raises(DataError):
        read_inception("auto", tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_missing_or_empty_file_is_named(tmp_path):
    (tmp_path / "empty").touch()
    for name in ("missing", "empty"):
        with pytest.raises(DataError, match=f"{name} is {name}"):
            read_inception(name, tmp_path)
