"""A pretend GPU: the CPU's arithmetic under the rules of CUDA or of Apple's MPS.

    with pretend("cuda") as waits:
        model.to("cuda")(torch.ones(1, 3, device="cuda")).item()
    assert waits.reads == 1

It refuses what the device would: tensors or generators from the wrong side, NumPy views of its
memory, and on MPS float64 and the operations that torch has no kernel for. It counts the uploads
and reads for which the host would wait. The device has random streams and an autocast of its own.
CUDA has graphs, under the rules in `graphs.py`.

It also refuses the calls that torch's tracker lists as silently wrong. It cannot see any other
fault of a kernel, a driver or cuDNN, a lack of memory, or a second GPU. A tensor that is pickled,
or sent to another process, arrives on the host.
"""

from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
import torch._dynamo  # torch loads it on demand, and it must not see the patches

from .calls import Calls
from .machine import Machine
from .operations import Operations, Waits
from .randomness import generator_class

__all__ = ["pretend"]


@contextmanager
def pretend(kind):
    """Give this machine one device of that kind, "cuda" or "mps". Yields its `Waits`."""
    machine, waits = Machine(kind), Waits()
    calls, backward = Calls(machine, waits), torch.autograd._engine_run_backward

    def watched_backward(*args, **kwargs):
        with calls:  # for hooks and custom functions
            return backward(*args, **kwargs)

    patches = machine.answers(waits) | {
        "torch.Generator": generator_class(machine.device),
        "torch.autograd._engine_run_backward": watched_backward,
    }
    with ExitStack() as stack:
        for name, value in patches.items():
            stack.enter_context(mock.patch(name, value))
        with calls, Operations(machine, waits):
            yield waits
