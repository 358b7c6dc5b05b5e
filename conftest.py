"""The conditions of every test, and of the kernels that nbval starts."""

import os
import tempfile

from hypothesis import HealthCheck, settings

# Set before NumPy and torch load: the cores go to pytest-xdist, and to the sweeps' workers.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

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
    os.environ["SADDLEBOOK_PROGRESS"] = os.devnull
