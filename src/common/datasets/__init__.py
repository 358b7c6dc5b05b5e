"""The data that the notebooks train on. Internal to the notebooks."""

from common.datasets.files import DataError
from common.datasets.images import ImageData, find_images, name_images

__all__ = ["DataError", "ImageData", "find_images", "name_images"]
