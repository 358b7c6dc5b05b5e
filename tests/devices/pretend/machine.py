"""What `torch.cuda` and `torch.mps` say on a machine with the pretend device."""

from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

import torch

from .graphs import Graph, capturing
from .randomness import DeviceGenerator

MEMORY = 80 * 2**30


class Machine:
    def __init__(self, kind):
        self.kind, self.device = kind, torch.device(kind, 0)
        self.default_generator = DeviceGenerator(self.device)
        # Of the call under way: where it creates its result, and the generator that it was given.
        self.destination = self.generator = None

    def answers(self, waits):
        """The functions to replace, by their full names."""
        generator = self.default_generator

        def wait(*_):
            waits.note("reads", "synchronize")

        def says(value):
            return lambda *_, **__: value

        own = {
            "is_available": says(True),
            "device_count": says(1),
            "synchronize": wait,
            "empty_cache": says(None),
            "manual_seed": generator.manual_seed,
            "get_rng_state": lambda *_, **__: generator.get_state(),
            "set_rng_state": lambda state, *_, **__: generator.set_state(state),
        }
        others = {"torch.backends.mps.is_available": says(self.kind == "mps")}
        if self.kind == "mps":
            others |= {"torch.cuda.is_available": says(False)}
        else:
            card = SimpleNamespace(name="Pretend GPU", total_memory=MEMORY, major=9, minor=0)
            stream = SimpleNamespace(wait_stream=says(None))
            own |= {
                "_lazy_init": says(None),
                "is_initialized": says(True),
                "current_device": says(0),
                "set_device": says(None),
                "device": says(nullcontext()),
                "is_current_stream_capturing": lambda: bool(waits.capturing),
                "Stream": says(stream),
                "current_stream": says(stream),
                "stream": says(nullcontext()),
                "CUDAGraph": partial(Graph, waits),
                "graph": capturing,
                "is_bf16_supported": says(True),
                "get_arch_list": says(["sm_90"]),
                "get_device_capability": says((card.major, card.minor)),
                "get_device_name": says(card.name),
                "get_device_properties": says(card),
                "mem_get_info": says((MEMORY, MEMORY)),
                "memory_allocated": says(0),
                "memory_reserved": says(0),
                "manual_seed_all": generator.manual_seed,
            }
        # Optimizers ask this for a stream, which only a driver can give.
        others["torch.accelerator.current_accelerator"] = says(None)
        return {f"torch.{self.kind}.{name}": value for name, value in own.items()} | others
