"""The methods inside a PyTorch training loop."""

from common.optim._game_optimizer import GameOptimizer
from common.optim._mixer import AndersonMixer

__all__ = ["AndersonMixer", "GameOptimizer"]
