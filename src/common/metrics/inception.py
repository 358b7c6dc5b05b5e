"""Inception-v3, with the weights of 2015 on which published IS and FID rest, or torchvision's."""

import io
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from common.datasets.files import DataError, damage, digest, require, unusable
from common.models.devices import fastest_precision, laid_out
from common.repro import experiment

Weights = dict[str, Tensor]

_REPOSITORY = "timm/inception_v3.tv_in1k"


class _Source(NamedTuple):
    name: str
    url: str
    sha256: str
    download: Callable[[str, Path], None] | None = None


def _from_the_hub(url: str, path: Path) -> None:
    from huggingface_hub import hf_hub_download

    found = hf_hub_download(_REPOSITORY, "model.safetensors", local_dir=path.parent)
    Path(found).replace(path)


SOURCES = {
    "2015": _Source(
        name := "weights-inception-2015-12-05-6726825d.pth",
        f"https://github.com/toshas/torch-fidelity/releases/download/v0.2.0/{name}",
        "6726825d0af5f729cebd5821db510b11b1cfad8faad88a03f1befd49fb9129b2",
    ),
    "torchvision": _Source(
        "inception_v3.tv_in1k.safetensors",
        f"https://huggingface.co/{_REPOSITORY}/resolve/main/model.safetensors",
        "9c452c63a67fd03a38a78c401ba12d4be0e926df63c93403de3a29f6df20fefb",
        _from_the_hub,
    ),
}
#: For each word that can stand for a file, the kinds of weights to try in turn.
CHOICES = {"auto": ("2015", "torchvision"), "torchvision": ("torchvision",)}


@experiment(networks=["weights"])
def read_inception(choice: str, data_dir: str | Path) -> dict[str, Any]:
    """The "weights" and "kind" of a file, absolute or in `data_dir`, or of one of `CHOICES`.

    A choice's file is downloaded if it is missing. Any file must have one of the two hashes.
    """
    name = _fetch(CHOICES[choice], Path(data_dir)) if choice in CHOICES else choice
    path = data_dir / Path(name).expanduser()
    kinds = {source.sha256: kind for kind, source in SOURCES.items()}
    if not (kind := path.is_file() and kinds.get(digest(path))):
        other = ", or holds other weights" if "damaged" in damage(path) else ""
        named = [source for source in SOURCES.values() if source.name == path.name]
        origin = " or ".join(source.url for source in named or SOURCES.values())
        raise unusable(path, origin, damage(path) + other)
    if kind == "2015":
        return {"weights": dict(torch.load(path, "cpu", weights_only=True)), "kind": kind}
    from safetensors.torch import load

    return {"weights": load(path.read_bytes()), "kind": kind}


def _fetch(kinds: Sequence[str], data_dir: Path) -> str:
    """The name of the first of these kinds' files that is there, or can be downloaded."""
    name, url, sha256, download = SOURCES[kinds[0]]
    # Opened, and not just looked for, so that a cached run notices when the file arrives.
    with suppress(FileNotFoundError), (data_dir / name).open("rb"):
        return name
    try:
        require(data_dir / name, url, lambda file: digest(file) == sha256, download)
    except DataError as error:
        if len(kinds) == 1:
            raise
        warnings.warn(f"The scores will not be on the paper's scale. {error}", stacklevel=3)
        return _fetch(kinds[1:], data_dir)
    return name


def inception(kind: str, weights: Weights) -> nn.Module:
    """A network that maps uint8 images of any size to 2,048 features and to logits."""
    if kind == "torchvision":
        return _Torchvisions(weights)
    from torch_fidelity import FeatureExtractorInceptionV3

    file = io.BytesIO()  # torch-fidelity takes its weights only as a file
    torch.save(weights, file)
    file.seek(0)
    return FeatureExtractorInceptionV3("inception-v3-compat", ["2048", "logits_unbiased"], file)


class _Torchvisions(nn.Module):
    def __init__(self, weights: Weights) -> None:
        from torchvision.models import Inception3

        super().__init__()
        self.body = Inception3(aux_logits=False, init_weights=False)
        self.body.load_state_dict(weights)
        self.head, self.body.fc = self.body.fc, nn.Identity()

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        images = F.interpolate(laid_out(images / 127.5 - 1), 299, mode="bilinear")
        # In float32, scoring would take a CPU longer than training does.
        with torch.autocast("cpu", torch.bfloat16, fastest_precision("cpu") == "bfloat16"):
            features = self.body(images).float()
        return features, self.head(features)
