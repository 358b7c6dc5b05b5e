"""The one loop that trains a GAN on points in the plane, with any method."""

from common.experiments.point_gan.game import PointGAN
from common.experiments.point_gan.networks import Network
from common.experiments.point_gan.training import Trainer, seed_groups, train

__all__ = ["Network", "PointGAN", "Trainer", "seed_groups", "train"]
