"""The device's random generators. Like CUDA's, they are a seed and an offset."""

from contextlib import contextmanager

import numpy as np
import torch

HostGenerator = torch.Generator


class DeviceGenerator(HostGenerator):
    def __new__(cls, device):
        return super().__new__(cls)

    def __init__(self, device):
        self._device, self._seed, self._offset = device, 0, 0

    @property
    def device(self):
        return self._device

    def manual_seed(self, seed):
        self._seed, self._offset = int(seed) % 2**64, 0
        return self

    def initial_seed(self):
        return self._seed

    def get_state(self):
        return torch.from_numpy(np.array([self._seed, self._offset], np.uint64).view(np.uint8))

    def set_state(self, state):
        if not state.is_cpu or state.dtype != torch.uint8:
            raise TypeError("RNG state must be a torch.ByteTensor")
        if state.shape != (16,):
            raise RuntimeError("RNG state is wrong size")
        self._seed, self._offset = state.numpy().view(np.uint64).tolist()
        return self

    def clone_state(self):
        return DeviceGenerator(self._device).set_state(self.get_state())

    @contextmanager
    def drawing(self):
        """Serve one draw through the host's default generator, and leave that as it was."""
        host = torch.default_generator
        before, self._offset = host.get_state(), self._offset + 1
        host.manual_seed(
            int(np.random.SeedSequence([self._seed, self._offset]).generate_state(1)[0])
        )
        try:
            yield
        finally:
            host.set_state(before)


def generator_class(pretended):
    """What stands in for `torch.Generator`."""

    class Either(type):
        def __instancecheck__(cls, value):
            return isinstance(value, HostGenerator)

        def __call__(cls, device="cpu"):
            own = torch.device(device).type == pretended.type
            return DeviceGenerator(pretended) if own else HostGenerator(device)

    return Either("Generator", (), {})
