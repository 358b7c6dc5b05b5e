import shutil

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from common.datasets import DataError, find_images

pytestmark = pytest.mark.filterwarnings("ignore:.*nearly black")  # shades number the images


def save(path, colour="red", mode="RGB", size=(8, 8), **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.new(mode, size, colour).save(path, **options)
    return path


def load(folder, split="train", size=4):
    return find_images(str(folder), ".").load(split, size)


@pytest.mark.parametrize(
    ("name", "mode", "colour", "expected"),
    [
        ("upper.PNG", "RGB", (10, 20, 30), (10, 20, 30)),
        ("upper.JPEG", "RGB", (200, 100, 50), (200, 100, 50)),
        ("grey.png", "L", 77, (77, 77, 77)),
        ("one bit.bmp", "1", 1, (255, 255, 255)),
        ("deep.png", "I;16", 100 * 256, (100, 100, 100)),
        ("opaque.png", "RGBA", (10, 20, 30, 255), (10, 20, 30)),
        ("clear.png", "RGBA", (10, 20, 30, 0), (255, 255, 255)),
        ("half.png", "LA", (0, 128), (127, 127, 127)),
        ("print.tiff", "CMYK", (255, 0, 0, 0), (0, 255, 255)),
        ("größe.gif", "P", (0, 0, 255), (0, 0, 255)),
    ],
)
def test_every_kind_of_image_keeps_its_colour(tmp_path, name, mode, colour, expected):
    save(tmp_path / name, colour, mode)
    images, _ = load(tmp_path)
    assert images.dtype == torch.uint8
    np.testing.assert_allclose(images[0, :, 2, 2].int(), expected, atol=2)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 40)), min_size=1, max_size=3))
def test_mixed_sizes_become_one_size(tmp_path_factory, sizes):
    folder = tmp_path_factory.mktemp("mixed")
    for index, size in enumerate(sizes):
        save(folder / f"{index}.png", (index,) * 3, size=size)
    expected = torch.arange(len(sizes)).view(-1, 1, 1, 1).expand(-1, 3, 6, 6)
    assert torch.equal(load(folder, size=6)[0].long(), expected)


def test_a_photo_is_turned_upright_and_cropped_not_squeezed(tmp_path):
    photo = Image.new("L", (4, 12), 99)
    photo.paste(0, (0, 4, 4, 8))
    photo.paste(255, (0, 4, 2, 8))  # the left half, which a quarter turn clockwise puts on top
    exif = Image.Exif()
    exif[0x0112] = 6
    photo.save(tmp_path / "photo.png", exif=exif)
    assert load(tmp_path)[0][0, 0].tolist() == [[255] * 4] * 2 + [[0] * 4] * 2


def test_stray_files_change_nothing(tmp_path):
    save(tmp_path / "cats" / "a.png")
    save(tmp_path / "dogs" / "deeper" / "a.png")
    before = find_images(str(tmp_path), ".")
    for stray in ["notes.txt", "Thumbs.db", "cats/._a.png", "__MACOSX/a.png", ".trash/a.png"]:
        (tmp_path / stray).parent.mkdir(exist_ok=True)
        (tmp_path / stray).write_text("not an image")
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "cats" / "loop").symlink_to(tmp_path)
    assert find_images(str(tmp_path), ".") == before
    assert before.load()[1].tolist() == [0, 1]


def test_splits_share_their_class_numbers(tmp_path):
    for name in ["train/cats/a.png", "train/dogs/a.png", "test/dogs/a.png", "cover.png"]:
        save(tmp_path / name)
    assert load(tmp_path)[1].tolist() == [0, 1]
    assert load(tmp_path, "test")[1].tolist() == [1]


def test_a_flat_folder_has_no_labels_and_no_test_split(tmp_path):
    save(tmp_path / "a.png", "teal")
    assert load(tmp_path)[1] is None
    with pytest.raises(DataError, match="no test images"):
        load(tmp_path, "test")


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda content: content[: len(content) // 2], "is truncated"),
        (lambda content: b"", "is empty"),
        (lambda content: b"<!DOCTYPE html><p>Not found", "is damaged, or of a kind"),
    ],
)
def test_an_unreadable_image_is_named(tmp_path, spoil, problem):
    save(tmp_path / "good.png")
    bad = save(tmp_path / "bad.png", size=(64, 64))
    bad.write_bytes(spoil(bad.read_bytes()))
    with pytest.raises(DataError, match=f"bad.png {problem}"):
        load(tmp_path)


def test_a_broken_link_is_named(tmp_path):
    (tmp_path / "gone.png").symlink_to(tmp_path / "nowhere")
    with pytest.raises(DataError, match=r"gone\.png"):
        load(tmp_path)


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(DataError, match="holds no images"):
        load(tmp_path)


def test_identity_follows_the_content_and_not_the_place(tmp_path):
    save(tmp_path / "here" / "a.png", "olive")
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    there = find_images("there", tmp_path)
    assert find_images("here", tmp_path) == there
    save(tmp_path / "there" / "a.png", "navy")
    assert find_images("there", tmp_path) != there
    with pytest.raises(DataError, match="changed after the run began"):
        there.load()


@pytest.mark.parametrize(
    ("train", "test"),
    [
        ("Train/{}", "Test/{}"),
        ("training/{}", "testing/{}"),
        ("training_set/{}", "test_set/{}"),
        ("TrainData/{}", "TestData/{}"),
        ("archive/train/{}", "archive/test/{}"),
        ("a/b/Training/{}", "a/b/Testing/{}"),
        ("seg_train/seg_train/{}", "seg_test/seg_test/{}"),
        ("{}/train", "{}/test"),
    ],
)
def test_splits_are_found_however_they_are_saved(tmp_path, train, test, capsys):
    for shade, (split, label) in enumerate([(train, "cat"), (train, "dog"), (test, "dog")]):
        save(tmp_path / split.format(label) / "a.png", (shade,) * 3)
    for split, shades, labels in (("train", [0, 1], [0, 1]), ("test", [2], [1])):
        images, found = load(tmp_path, split)
        assert (images[:, 0, 0, 0].tolist(), found.tolist()) == (shades, labels)
    assert "1 test, 2 train; classes: 2 (cat, dog); files skipped: none" in capsys.readouterr().out


@pytest.mark.parametrize(
    "folders",
    [
        ("freight_train", "test_tube"),
        ("unzipped/cat", "unzipped/dog"),
        ("train/bus", "train/train"),
        ("train/bus", "train/train", "test/bus", "test/train", "val/bus"),
    ],
)
def test_classes_are_not_taken_for_splits(tmp_path, folders):
    for name in folders:
        save(tmp_path / name / "a.png")
    assert load(tmp_path)[1].tolist() == [0, 1]


def test_an_ambiguous_layout_is_named(tmp_path):
    for name in ("cats", "test"):
        save(tmp_path / name / "a.png")
    with pytest.raises(DataError, match="test but no folder for training"):
        load(tmp_path)
    (tmp_path / "test").rename(tmp_path / "train")
    with pytest.warns(UserWarning, match="cats are left out"):
        assert len(load(tmp_path)[0]) == 1


def test_photos_are_read_or_reported(tmp_path, capsys):
    (tmp_path / "phone.HEIC").write_bytes(b"photo")
    with pytest.raises(DataError, match=r"only 1 \.heic"):
        load(tmp_path)
    save(tmp_path / "web.jfif", format="JPEG")
    with pytest.warns(UserWarning, match=r"1 \.heic\. Export"):
        assert len(load(tmp_path)[0]) == 1
    assert "files skipped: 1 .heic" in capsys.readouterr().out
