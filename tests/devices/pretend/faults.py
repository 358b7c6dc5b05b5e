"""Calls that give a wrong answer and no error, in a version of torch that we support."""

import math


def known_fault(kind, name, args):
    """The number of the issue in torch's tracker, if this call is one of them."""
    if kind == "cuda":
        if name == "avg_pool2d_backward" and any(args[4]) and not args[1].is_contiguous():
            return 188344
        return None
    if name == "constant_pad_nd" and math.prod(args[0].shape[-2:]) >= 2**16:
        return 194922
    strided = {  # the argument that must be contiguous
        "convolution": (1, 192212),
        "native_batch_norm_backward": (1, 175189),
        "avg_pool2d_backward": (1, 175190),
        "_adaptive_avg_pool2d_backward": (1, 175190),
    }
    position, issue = strided.get(name, (0, None))
    return issue if issue and not args[position].is_contiguous() else None
