"""The conditions of every test, and of the kernels that nbval starts."""

import gc
import os
import sys
import tempfile
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import pytest

# Set before NumPy and torch load: the cores go to pytest-xdist, and to the sweeps' workers.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

sys.path.append(str(Path(__file__).parent / "tests/devices"))  # any test may import `pretend`

with suppress(ModuleNotFoundError):  # the tests marked gpu do without it
    from hypothesis import HealthCheck, settings

    settings.register_profile(
        "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
    )
    settings.load_profile("seeded")


def pytest_configure(config):
    """Notebooks run at smoke, with no progress bars, and neither read nor write results/."""
    results = tempfile.TemporaryDirectory(prefix="saddlebook-")
    config.add_cleanup(results.cleanup)
    os.environ.setdefault("SADDLEBOOK_PROFILE", "smoke")
    os.environ["SADDLEBOOK_ROOT"] = str(config.rootpath)
    os.environ["SADDLEBOOK_RESULTS_DIR"] = results.name
    os.environ["SADDLEBOOK_RECORDS"] = "ignore"
    os.environ["SADDLEBOOK_PROGRESS"] = os.devnull


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """After a notebook's last cell, nbval goes on with the checks of tests/essays.py."""
    report = yield
    if collector.path.suffix == ".ipynb" and report.result:
        import essays
        from nbformat.v4 import new_code_cell

        last, folder = report.result[-1], str(Path(essays.__file__).parent)
        for number, check in enumerate(essays.checks(collector.path), last.cell_num + 1):
            cell = new_code_cell(
                f"import sys; sys.path.append({folder!r}); import essays\n"
                f"essays.{check}({str(collector.path)!r}, globals())"
            )
            options = defaultdict(bool, check=False)
            report.result.append(
                type(last).from_parent(
                    collector, name=check, cell_num=number, cell=cell, options=options
                )
            )
    return report


@pytest.fixture(autouse=True, scope="module")
def _small_heap():
    """`diagnose` searches the heap, so what earlier files have left would slow it tenfold."""
    gc.collect()
    gc.freeze()


@pytest.fixture(
    params=[
        "pretend-cuda",
        "pretend-mps",
        pytest.param("cuda", marks=pytest.mark.gpu),
        pytest.param("mps", marks=pytest.mark.gpu),
    ]
)
def device(request):
    """The name of a GPU: each pretend one, and each real one that this machine has."""
    import torch
    from pretend import pretend

    from common.models.devices import true_float32

    pretended, _, kind = request.param.rpartition("-")
    if not (pretended or getattr(torch, kind).is_available()):
        pytest.skip(f"this machine has no {kind} device")
    with pretend(kind) if pretended else true_float32():
        yield kind


@pytest.fixture
def waits():
    """A pretend CUDA GPU, as its counts of blocking `uploads` and `reads`."""
    from pretend import pretend

    with pretend("cuda") as counts:
        yield counts
