import numpy as np
import pytest
import torch

from common import _deferred_copies
from common.optim import AndersonMixer
from common.repro import resumable
from common.repro.store import checkpoints, storage, streams


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(_deferred_copies, "LARGE_BYTES", 256)
    monkeypatch.setattr(streams, "_PIECE_BYTES", 128)


@pytest.mark.parametrize("checkpoint", [False, True])
def test_large_tensors_of_any_layout_come_back_and_numpy_reads_them(tmp_path, checkpoint):
    values = torch.arange(600.0).view(2, 3, 10, 10)
    tensors = [values, values.bfloat16(), values.to(memory_format=torch.channels_last), values.mT]
    storage.save(path := tmp_path / "a.npz", tensors)
    found = storage.load(path, restore_devices=checkpoint)
    torch.testing.assert_close(found, tensors, rtol=0, atol=0, check_stride=True)
    found[0].zero_()  # the file keeps its values
    with np.load(path) as arrays:
        np.testing.assert_array_equal(arrays["array0"].view(np.float32), np.arange(600))


def test_damage_in_a_mapped_tensor_is_noticed(tmp_path):
    storage.save(path := tmp_path / "a.npz", torch.ones(1000))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="unreadable"):
        assert storage.load(path, restore_devices=True) is None


def test_a_checkpoint_borrows_the_table_and_a_kept_state_is_still_a_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0)

    def train(stop=None, kept=None):
        weights = torch.zeros(100)
        mixer = AndersonMixer([weights], 4)

        def save():
            state = mixer.state_dict()
            assert state["values"]["moves"].data_ptr() == mixer._table["moves"].data_ptr()
            if kept is not None:
                kept.append((state["values"]["moves"], mixer._table["moves"].clone()))
            return {"weights": weights, "mixer": state}

        def load(saved):
            weights.copy_(saved["weights"])
            mixer.load_state_dict(saved["mixer"])

        for step in resumable(7, save=save, load=load):
            if step == stop:
                break
            weights += torch.arange(100).add(step).sin()
            mixer.step()
        return weights

    with checkpoints.stored_in(tmp_path):
        train(stop=3, kept=(kept := []))
    assert len(kept) == 3
    assert all(torch.equal(*pair) for pair in kept)
    with checkpoints.stored_in(tmp_path):
        resumed = train()
    assert torch.equal(resumed, train())
