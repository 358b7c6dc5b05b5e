"""Images of every depth and size show what they hold, or say why not."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from common.datasets import DataError, find_images, pixels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RAMP = np.linspace(0, 1, 16).reshape(4, 4)


def save_tiff(path, values, white_is_zero=False):
    """Written here, since Pillow cannot write most types of number."""
    height, width = values.shape[:2]
    channels = values.size // (height * width)
    tags = {
        256: width,
        257: height,
        258: 8 * values.itemsize,
        262: 2 if channels == 3 else int(not white_is_zero),
        273: 8,
        277: channels,
        279: values.nbytes,
        339: " uif".index(values.dtype.kind),
    }
    order, mark = (">", b"MM") if values.dtype.byteorder == ">" else ("<", b"II")
    entries = [struct.pack(f"{order}HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items()]
    header = mark + struct.pack(f"{order}HI", 42, 8 + values.nbytes)
    count = struct.pack(f"{order}H", len(tags))
    path.write_bytes(b"".join([header, values.tobytes(), count, *entries, bytes(4)]))


def greys(folder):
    return find_images(str(folder), ".").load("train", 4)[0][:, 0].numpy().astype(int)


@pytest.mark.parametrize(
    ("dtype", "white"),
    [
        *((dtype, white) for dtype in ("<f4", ">f4") for white in (1, 255, 65535)),
        *((dtype, white) for dtype in ("<u2", ">u2", "<i4", "<u4") for white in (255, 65535)),
        ("<i2", 255),
    ],
)
def test_a_usual_range_is_read_as_it_is(tmp_path, dtype, white):
    save_tiff(tmp_path / "a.tif", (0.8 * white * RAMP).astype(dtype))
    np.testing.assert_allclose(greys(tmp_path)[0], 0.8 * 255 * RAMP, atol=1)


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("f4", -1, 1),
        ("f4", 0, 1.02),
        ("f4", 0, 1e-6),
        ("f4", 0, 1e30),
        ("u2", 0, 4095),
        ("i1", -128, 127),
        ("i2", -1000, 3000),
        ("i4", -(2**31), 2**31 - 1),
        ("u4", 0, 2**32 - 1),
    ],
)
def test_any_other_range_is_stretched_with_a_warning(tmp_path, dtype, low, high):
    save_tiff(tmp_path / "a.tif", (low + (high - low) * RAMP).astype(dtype))
    with pytest.warns(UserWarning, match=r"a\.tif.*is taken for black"):
        np.testing.assert_allclose(greys(tmp_path)[0], 255 * RAMP, atol=1)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0, 1), st.sampled_from(["u1", "u2", "f4"])), max_size=4))
def test_a_dark_image_stays_dark_among_bright_ones(tmp_path_factory, images):
    folder, whites = tmp_path_factory.mktemp("deep"), {"u1": 255, "u2": 65535, "f4": 1}
    images = [*images, (1, "u1"), (1, "u2"), (1, "f4")]
    for index, (grey, dtype) in enumerate(images):
        save_tiff(folder / f"{index}.tif", np.full((4, 4), grey * whites[dtype]).astype(dtype))
    np.testing.assert_allclose(greys(folder)[:, 0, 0], [255 * grey for grey, _ in images], atol=1)


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1)])
def test_a_tiff_in_which_zero_is_white(tmp_path, dtype, white):
    save_tiff(tmp_path / "a.tif", (white * RAMP).astype(dtype), white_is_zero=True)
    np.testing.assert_allclose(greys(tmp_path)[0], 255 * (1 - RAMP), atol=1)


def test_a_netpbm_file_states_its_own_white(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 4 4 1023\n" + (1023 * RAMP).astype(">u2").tobytes())
    np.testing.assert_allclose(greys(tmp_path)[0], 255 * RAMP, atol=1)


@pytest.mark.parametrize("mode", ["LAB", "YCbCr", "PA", "RGBX"])
def test_other_colour_spaces(tmp_path, mode):
    Image.new("RGB", (4, 4), (204, 102, 51)).convert(mode).save(
        tmp_path / "a.tif", compression="tiff_lzw" if mode != "YCbCr" else "jpeg"
    )
    images, _ = find_images(str(tmp_path), ".").load("train", 4)
    np.testing.assert_allclose(images[0, :, 0, 0].int(), (204, 102, 51), atol=3)


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        (np.full((4, 4), np.nan, "f4"), "has NaN"),
        (np.full((4, 4), np.inf, "f4"), "has NaN or infinite"),
        (np.ones((4, 4, 3), "f4"), "is damaged, or of a kind that cannot be read"),
    ],
)
def test_what_cannot_be_shown_is_named(tmp_path, values, problem):
    save_tiff(tmp_path / "a.tif", values)
    with pytest.raises(DataError, match=f"a.tif {problem}"):
        greys(tmp_path)


def test_12_bits_a_colour_are_not_black_in_silence(tmp_path):
    save_tiff(tmp_path / "a.tif", np.full((4, 4, 3), 4095, "u2"))
    with pytest.warns(UserWarning, match="nearly black"):
        greys(tmp_path)


def test_a_photo_of_200_megapixels(tmp_path):
    photo, limit = Image.new("L", (16320, 12240), 200), Image.MAX_IMAGE_PIXELS
    photo.paste(50, (0, 0, 8160, 12240))
    photo.save(tmp_path / "a.jpg")
    np.testing.assert_allclose(greys(tmp_path)[0, 0, [0, 3]], [50, 200], atol=1)
    assert limit == Image.MAX_IMAGE_PIXELS


def test_an_image_beyond_the_limit_is_called_too_large(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 30000 30000 255\n")
    with pytest.raises(DataError, match=f"a.pgm has over {pixels._MOST_PIXELS:,} pixels"):
        greys(tmp_path)
