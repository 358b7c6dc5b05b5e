"""The look of figures, and their files: a compact PNG and a PDF that is the same on every run."""

import io
import textwrap
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.collections import Collection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from PIL import Image
from scipy.cluster.vq import vq

_DPI = 120
_MARGIN_INCHES = 0.1
_MOST_VECTOR_SHAPES = 1500
_STAMP_POINTS = 8
_TRUETYPE = 42  # journals refuse Type 3 fonts, which are the default
_UNSEEN_COLOUR_ERROR = 0.5  # the mean distance of a pixel from its true colour, of 255


def use_style() -> None:
    sns.set_theme(
        context="paper",
        style="whitegrid",
        palette="colorblind",
        font="DejaVu Sans",  # ships with matplotlib, so figures look the same everywhere
        font_scale=1.1,
        rc={
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.edgecolor": "0.4",
            "grid.color": "0.92",
            "image.cmap": "viridis",
            "legend.framealpha": 0.9,
            "lines.linewidth": 1.5,
            "pdf.fonttype": _TRUETYPE,
        },
    )


def render(figure: Figure, stamp: str | None, earlier: Path | None = None) -> dict[str, bytes]:
    """The figure's files by suffix, with `stamp` written beneath it.

    If the picture is that of the PNG file `earlier`, the PDF beside it is not drawn again.
    """
    for collection in figure.findobj(Collection):
        if _shapes(collection) > _MOST_VECTOR_SHAPES:
            collection.set_rasterized(True)
    for axes in figure.axes:
        if axes.images:
            axes.grid(False)  # the style's grid would be drawn over the picture
    box = _settle(figure)
    text = _write_beneath(figure, box, stamp) if stamp else None
    if text:
        box = Bbox.union(
            [box, text.get_window_extent().transformed(figure.dpi_scale_trans.inverted())]
        )
    raw, drawn = io.BytesIO(), io.BytesIO()
    page: dict[str, Any] = {"bbox_inches": box.padded(_MARGIN_INCHES), "dpi": _DPI}
    figure.savefig(raw, format="png", pil_kwargs={"compress_level": 0}, **page)
    png = _compact(raw)
    pdf = _pdf_beside(earlier, png) if earlier else None
    if pdf is None:
        with mpl.rc_context({"pdf.compression": 9, "pdf.fonttype": _TRUETYPE}):
            figure.savefig(drawn, format="pdf", metadata={"CreationDate": None}, **page)
    if text:
        text.remove()
    return {"png": png, "pdf": pdf or drawn.getvalue()}


def _pdf_beside(path: Path, png: bytes) -> bytes | None:
    try:
        pdf = path.with_suffix(".pdf").read_bytes()
        usable = pdf.endswith(b"%%EOF\n") and b"/Type3" not in pdf
        return pdf if usable and path.read_bytes() == png else None
    except OSError:
        return None


def _shapes(collection: Collection) -> int:
    if isinstance(collection, QuadMesh):
        return np.size(collection.get_coordinates()) // 2
    return max(np.size(collection.get_offsets()) // 2, len(collection.get_paths()))


def _settle(figure: Figure) -> Bbox:
    """Fix the layout and return its extent in inches. `savefig` would work both out each time."""
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # "none" leaves a placeholder, for which savefig draws twice
    for legend in figure.legends:  # or it would follow the lower edge down, onto the stamp
        anchor = legend.get_bbox_to_anchor().transformed(figure.transFigure.inverted())
        legend.set_bbox_to_anchor(anchor, figure.transFigure)
    return figure.get_tightbbox().frozen()


def _write_beneath(figure: Figure, box: Bbox, stamp: str) -> Text:
    characters = max(30, int(box.width * 72 / (0.55 * _STAMP_POINTS)))
    return figure.text(
        box.x0 / figure.get_figwidth(),
        (box.y0 - 0.06) / figure.get_figheight(),
        textwrap.fill(stamp, characters),
        va="top",
        color="0.35",
        fontsize=_STAMP_POINTS,
        style="italic",
        parse_math=False,
    )


def _compact(png: io.BytesIO) -> bytes:
    """Use a palette of 256 colours, at a third of the size, wherever the eye cannot tell."""
    image = Image.open(png).convert("RGB")
    packed = np.asarray(image).astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
    codes, inverse, counts = np.unique(packed, return_inverse=True, return_counts=True)
    colours = codes[:, None] >> np.array([16, 8, 0]) & 255
    # The commonest colours stay exact, and the others are spread to cover thin lines and edges.
    spread = image.quantize(128, Image.Quantize.MAXCOVERAGE).getpalette() or []
    palette = np.vstack([colours[np.argsort(-counts)[:128]], np.reshape(spread, (-1, 3))[:128]])
    nearest, distances = vq(colours.astype(float), palette.astype(float))
    if np.average(distances, weights=counts) < _UNSEEN_COLOUR_ERROR:
        image = Image.fromarray(nearest.astype(np.uint8)[inverse].reshape(packed.shape))
        image.putpalette(palette.ravel().tolist())
    compact = io.BytesIO()
    image.save(compact, format="png", optimize=True)
    return compact.getvalue()
