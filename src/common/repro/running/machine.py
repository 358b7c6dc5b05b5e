"""Where a notebook's runs are computed: on this machine's cores or GPUs, or on a cluster."""

import warnings
from typing import Any, NamedTuple

from common.repro.publishing.provenance import provenance
from common.repro.running.workers import Workers, use_gpu
from common.repro.settings import devices
from common.repro.settings.options import Options
from common.repro.store.sweeps import Computer


class Machine(NamedTuple):
    workers: Computer
    device: str
    provenance: dict[str, Any]


def machine_for(options: Options, notebook: str) -> Machine:
    if options.scheduler:
        from common.repro.running.cluster import Cluster  # Dask is optional

        cluster = Cluster(options.scheduler, options.device)
        made = provenance("cpu", notebook) | {"workers": cluster.hardware}
        return Machine(cluster, cluster.device, made)
    device, gpus = devices.resolve(options.device)
    if gpus:
        use_gpu(gpus[0])
    if options.device == "auto" and (trouble := devices.gpu_trouble()):
        warnings.warn(f"Running on the CPU. {trouble}", stacklevel=3)
    workers = Workers(options.at_once(), gpus, options.at_once(len(gpus) or 1))
    return Machine(workers, device, provenance(f"cuda:{gpus[0]}" if gpus else device, notebook))
