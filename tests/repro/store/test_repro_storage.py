import errno
import json
from collections import Counter, OrderedDict, UserDict, defaultdict, namedtuple
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from common.repro import Verdict, files
from common.repro.store import storage

leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
values = st.recursive(
    leaves,
    lambda inner: (
        st.lists(inner)
        | st.lists(inner).map(tuple)
        | st.dictionaries(st.text() | st.integers() | st.tuples(st.integers(), st.text()), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=40)
@given(values)
def test_plain_values_come_back_with_their_types(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "value.npz"
    storage.save(path, value)
    assert repr(storage.load(path)) == repr(value)


@pytest.mark.parametrize(
    "tensor",
    [
        torch.tensor(1.5, requires_grad=True),
        torch.arange(6).reshape(2, 3).T,
        torch.arange(5.0, dtype=torch.bfloat16),
        torch.tensor([True, False]),
        torch.tensor([1 + 2j]).conj(),
        torch.empty(0, 3),
        torch.arange(24.0).reshape(1, 2, 3, 4).contiguous(memory_format=torch.channels_last),
    ],
)
def test_tensors_keep_their_values_type_and_layout(tmp_path, tensor):
    storage.save(tmp_path / "t.npz", tensor)
    loaded = storage.load(tmp_path / "t.npz")
    assert torch.equal(loaded, tensor)
    assert (loaded.dtype, loaded.stride()) == (tensor.dtype, tensor.stride())


def test_numpy_values_and_string_enums(tmp_path):
    value = [np.float32(0.1), np.float64(0.1), np.array(["a", "bc"]), np.array(2), 1j]
    storage.save(tmp_path / "v.npz", [value, Verdict.HOLDS])
    assert repr(storage.load(tmp_path / "v.npz")) == repr([value, "holds"])


@pytest.mark.parametrize(
    "value",
    [
        np.ma.masked_values([1.0, -9, 3], -9),
        np.ma.array([1, 2]),
        np.ma.masked,
        torch.eye(2).to_sparse(),
        torch.sparse_coo_tensor([[0, 0]], [1.0, 2.0], (2,), check_invariants=True),
        namedtuple("Score", "mean spread")(1.0, np.ones(2)),
        Counter("aab"),
        OrderedDict(b=1, a=2),
        defaultdict(list, a=[1]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_special_arrays_and_containers_come_back_as_they_were(tmp_path, value):
    storage.save(tmp_path / "v.npz", value)
    assert repr(storage.load(tmp_path / "v.npz")) == repr(value)


@pytest.mark.filterwarnings("ignore:.*(matrix subclass|beta state)")
def test_what_would_come_back_as_something_else_is_named(tmp_path):
    with pytest.raises(TypeError, match="value, a matrix"):
        storage.save(tmp_path / "v.npz", np.matrix([[1]]))
    with pytest.raises(TypeError, match="sparse_csr"):
        storage.save(tmp_path / "v.npz", torch.eye(2).to_sparse_csr())
    with pytest.warns(UserWarning, match=r"value\[0\] is a UserDict"):
        storage.save(tmp_path / "v.npz", [UserDict(a=1)])


def test_a_file_of_format_1_still_opens():
    entry = storage.load(Path(__file__).parents[1] / "fixtures/format1.npz")
    assert entry["seconds"] == 1.5
    assert entry["result"]["array"].tolist() == [0, 1, 2]
    assert entry["result"][1, "key"].tolist() == [[1.0, 0.0], [0.0, 1.0]]


def test_what_cannot_be_stored_is_named(tmp_path):
    with pytest.raises(TypeError, match=r"value\['a'\]\[1\], a set"):
        storage.save(tmp_path / "v.npz", {"a": [1, {2}]})
    assert not list(tmp_path.iterdir())


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickle", "newer"])
def test_a_damaged_file_is_a_warning_and_runs_no_code(tmp_path, damage):
    path = tmp_path / "v.npz"
    storage.save(path, np.zeros(1000))
    content = bytearray(path.read_bytes())
    if damage == "flipped":
        content[4000] ^= 1
    path.write_bytes({"empty": b"", "cut": content[:-30]}.get(damage, content))
    if damage in ("pickle", "newer"):
        header = {"format": 1 if damage == "pickle" else 2, "value": {"array": "a"}}
        array = np.array([Trap(tmp_path / "ran") if damage == "pickle" else 1])
        np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), a=array)
    with pytest.warns(UserWarning, match="will be recomputed"):
        assert storage.load(path) is None
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore:.*will be recomputed")
def test_damage_to_any_byte_gives_the_value_or_nothing(tmp_path):
    path, value = tmp_path / "v.npz", {"a": np.arange(3)}
    storage.save(path, value)
    content = path.read_bytes()
    for index in range(len(content)):
        path.write_bytes(content[:index] + bytes([content[index] ^ 0x8C]) + content[index + 1 :])
        assert repr(storage.load(path)) in ("None", repr(value))


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (Path, "open", OSError(errno.EMFILE, "Too many open files")),
        (Path, "open", PermissionError(errno.EACCES, "Permission denied")),
        (np, "load", OSError(errno.EIO, "Input/output error")),
    ],
)
def test_a_passing_fault_of_the_machine_costs_no_file(tmp_path, monkeypatch, owner, name, fault):
    def fail(*_, **__):
        raise fault

    storage.save(tmp_path / "v.npz", 7)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, fail)
        with pytest.raises(OSError, match="which is kept"):
            storage.load(tmp_path / "v.npz")
    assert storage.load(tmp_path / "v.npz") == 7


def test_a_checkpoint_outlasts_the_loss_of_its_device(tmp_path):
    path = tmp_path / "v.npz"
    storage.save(path, torch.ones(2))
    with np.load(path) as stored:
        arrays = dict(stored)
    header = arrays.pop("header").tobytes().replace(b'"cpu"', b'"cuda:99"')
    np.savez(path, header=np.frombuffer(header, np.uint8), **arrays)
    with pytest.raises(RuntimeError, match="cannot put a tensor on cuda:99"):
        storage.load(path, restore_devices=True)
    assert storage.load(path).tolist() == [1, 1]


def test_a_full_disk_changes_no_file(tmp_path, fill_disk):
    paths = [tmp_path / name for name in "abc"]
    files.write_all(dict.fromkeys(paths, b"old"))
    fill_disk(after=2)
    with pytest.raises(OSError, match=r"cannot write .*No space left"):
        files.write_all(dict.fromkeys(paths, b"new"))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == dict.fromkeys(paths, b"old")


def test_what_a_killed_writer_left_is_cleared(tmp_path):
    (tmp_path / ".result.npz.123.partial").touch()
    with files.locked(tmp_path):
        assert not list(tmp_path.glob("*.partial"))
