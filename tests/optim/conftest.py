import copy

import pytest
import torch
from torch import nn
from torch.nn.functional import softplus
from torch.nn.utils import parameters_to_vector

collect_ignore = ["two_ranks.py"]  # a script, which test_distributed.py starts


class Gan(nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.G = nn.Sequential(nn.Linear(3, 8), nn.Tanh(), nn.Linear(8, 2)).double()
        self.D = nn.Sequential(nn.Linear(2, 8), nn.Tanh(), nn.Linear(8, 1)).double()
        self.real, self.noise = torch.randn(16, 2).double() + 1, torch.randn(16, 3).double()

    def forward(self, rows=slice(None), fake=None):
        fake = self.G(self.noise[rows]) if fake is None else fake
        return -softplus(-self.D(self.real[rows])).mean() - softplus(self.D(fake)).mean()

    @property
    def flat(self):
        return parameters_to_vector(self.parameters()).detach().clone()


@pytest.fixture
def gan():
    return Gan()


@pytest.fixture
def twin(gan):
    return copy.deepcopy(gan)
