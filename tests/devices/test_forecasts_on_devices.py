"""`--dry-run` times a few steps on the device that a run would take."""

from types import SimpleNamespace

import pytest
from pretend import pretend


@pytest.mark.parametrize("device", ["cuda", "mps"])
@pytest.mark.parametrize("name", ["04_density_estimation", "06_robust_training", "07_cgd"])
def test_a_forecast_takes_its_steps_on_the_device(device, name, monkeypatch):
    from common.repro.cli import forecast  # here, so that the tests marked gpu need no Jupyter
    from common.repro.settings.options import Options

    monkeypatch.setattr(forecast.timeit.Timer, "autorange", lambda timer: (1, timer.timeit(1)))
    job = SimpleNamespace(path=SimpleNamespace(stem=name), overrides={})
    with pretend(device) as waits:
        found = forecast.Forecast(job, "smoke", Options.checked(device=device))
        assert found.device == device and min(map(found.seconds, found.needs.work)) > 0
    assert "reads: synchronize" in waits.causes  # or it would time only the queueing
    assert (found.device_bytes() > 0) == ((name, device) != ("07_cgd", "mps"))
