"""Pictures that move or switch, and need no kernel: they work in a stored notebook too."""

import base64
import html
import io
import zlib
from collections.abc import Iterable, Mapping

import matplotlib.pyplot as plt
from IPython import display
from matplotlib.figure import Figure
from PIL import Image

_DPI = 80
_COLOURS = 32
_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 160, 2000


def animation(frames: Iterable[Figure], description: str) -> display.Image:
    """An animated PNG of the figures, which may be one figure that is redrawn."""
    pictures = [_picture(figure) for figure in frames]
    # The format has one palette, so it is taken from frames all through the film.
    some = pictures[:: max(1, len(pictures) // 8)]
    strip = Image.new("RGB", (some[0].width, sum(each.height for each in some)))
    for index, picture in enumerate(some):
        strip.paste(picture, (0, index * picture.height))
    palette = _reduced(strip)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    times = [_FRAME_MILLISECONDS] * len(rest) + [_LAST_FRAME_MILLISECONDS]
    png = _png(first, save_all=True, append_images=rest, duration=times)
    return display.Image(png, format="png", alt=description)


def switch(title: str, figures: Mapping[str, Figure]) -> display.HTML:
    """A row of buttons, each of which shows its figure. Where a host strips the buttons, all the
    figures show, one under another."""
    name, buttons, images = f"switch-{zlib.crc32(title.encode()):x}", [], []
    for index, (label, figure) in enumerate(figures.items()):
        label, id = html.escape(label), f"{name}-{index}"
        buttons.append(
            f'<input type="radio" name="{name}" id="{id}"{" checked" * (index == 0)}>'
            f'<label for="{id}" style="margin: 0 1em 0 .2em">{label}</label>'
            f"<style>#{id}:not(:checked) ~ img:nth-of-type({index + 1}) {{display: none}}</style>"
        )
        png = base64.b64encode(_png(_reduced(_picture(figure)))).decode()
        images.append(f'<img alt="{label}" src="data:image/png;base64,{png}">')
    parts = [f"<b>{html.escape(title)}</b>", *buttons, "<br>", *images]
    return display.HTML(f"<div>{' '.join(parts)}</div>")


def _picture(figure: Figure) -> Image.Image:
    figure.savefig(raw := io.BytesIO(), format="tiff", dpi=_DPI)
    plt.close(figure)  # or the notebook would show it as well
    return Image.open(raw).convert("RGB")


def _reduced(picture: Image.Image) -> Image.Image:
    return picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE)


def _png(picture: Image.Image, **options: object) -> bytes:
    picture.save(file := io.BytesIO(), format="png", optimize=True, **options)
    return file.getvalue()
