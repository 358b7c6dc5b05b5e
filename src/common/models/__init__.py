"""The networks that the notebooks train, and `load_model` for those that they keep."""

from common.models._kept import load_model

__all__ = ["load_model"]
