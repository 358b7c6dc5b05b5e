"""A small classifier that scores images where the Inception network is not at hand."""

from torch import Tensor, nn


class Classifier(nn.Module):
    """Maps uint8 images of any size to features and logits, as torch-fidelity's Inception does."""

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for before, after, stride in [(channels, 16, 1), (16, 32, 2), (32, 64, 2)]:
            layers += [nn.Conv2d(before, after, 3, stride, 1), nn.BatchNorm2d(after), nn.ReLU()]
        self.body = nn.Sequential(
            *layers, nn.AdaptiveAvgPool2d(2), nn.Flatten(), nn.Linear(256, 64), nn.ReLU()
        )
        self.head = nn.Linear(64, classes)

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        features = self.body(images / 127.5 - 1)
        return features, self.head(features)
