import itertools

import pytest

from common.repro.store import checkpoints


@pytest.fixture
def resumed(tmp_path, monkeypatch):
    """Run a function that is broken off before the third turn of its loop, and then again."""

    def run(function):
        turns = itertools.count(1)
        monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)
        with checkpoints.stored_in(tmp_path, lambda: next(turns) == 3):  # noqa: SIM117
            with pytest.raises(InterruptedError):
                function()
        assert checkpoints.found(tmp_path)
        monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 3600)
        with checkpoints.stored_in(tmp_path):
            return function()

    return run
