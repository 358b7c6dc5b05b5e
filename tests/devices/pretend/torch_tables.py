"""Facts about the devices, read from the files that the installed torch ships."""

import re
from functools import cache
from pathlib import Path

import torch
import torchgen


@cache
def missing_on_mps():
    """The operations, as "name.overload", that have a CPU kernel and none that MPS can use."""
    table = Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml"
    entries = {
        entry.partition("(")[0]: entry for entry in table.read_text("utf-8").split("\n- func: ")[1:]
    }

    def backends(entry):
        found = set(re.findall(r"\w+", " ".join(re.findall(r"^    ([\w, ]+):", entry, re.M))))
        delegate = re.search(r"^  structured_delegate: (\S+)", entry, re.M)
        return found | backends(entries[delegate[1]]) if delegate else found

    usable = {"MPS", "CompositeImplicitAutograd", "CompositeExplicitAutograd"}
    usable.add("CompositeExplicitAutogradNonFunctional")
    return {
        name
        for name, entry in entries.items()
        # A name that ends in "cpu" is what a portable function chose because it ran on the CPU.
        if "CPU" in (has := backends(entry)) and not has & usable and "_cpu" not in name
    }


@cache
def autocast_list(macro):
    """The functions in one of the lists of CUDA's autocast, such as "FP32"."""
    header = (Path(torch.__file__).parent / "include/ATen/autocast_mode.h").read_text("utf-8")
    body = header.partition(f"#define AT_FORALL_{macro}(_)")[2].partition("\n\n")[0]
    return set(re.findall(r"_\((\w+)", body))
