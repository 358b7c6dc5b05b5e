"""The pictures of the tour: paths in the plane, an animation, and live controls."""

import io
import textwrap
import traceback
from base64 import b64encode
from collections.abc import Callable, Mapping

import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image, display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image as Frame

from common import style
from common.experiments.tour.runs import START, Trial
from common.experiments.tour.runs import path as path

_WIDE = (8, 3.8)


def _draw(ax: Axes, name: str, trial: Trial) -> None:
    """The path from the dot, in a view that also holds the cross."""
    centre = np.array(trial.target or START)
    reach = max(2.2, 1.5 * abs(centre - START).max())
    ax.plot(*START, "ko", markersize=5)
    if trial.target:
        ax.plot(*trial.target, "k+", markersize=9, zorder=3)
    # A line between two far points may cross the view, and would look like a visit.
    inside = abs(trial.points - centre).max(axis=1) <= 1.5 * reach
    beside = np.convolve(inside, np.ones(3))[1:-1] > 0
    shown = np.where(beside[:, None], trial.points, np.nan)
    ax.plot(*shown.T, ".-", color=style.line(name)["color"], linewidth=1, markersize=4)
    x_limits, y_limits = centre[:, None] + (-reach, reach)
    ax.set(xlim=x_limits, ylim=y_limits, xlabel="x", ylabel="y", aspect="equal")
    ax.set_title(name, parse_math=False)


def paths(runs: Mapping[str, np.ndarray]) -> Figure:
    """A panel for each path, on a game whose solution, the cross, is the origin."""
    size = (max(3.4, 2.2 * len(runs)), 3.4 if len(runs) == 1 else 2.9)
    figure, axes = plt.subplots(1, len(runs), figsize=size, layout="constrained", squeeze=False)
    for ax, (name, points) in zip(axes.flat, runs.items(), strict=True):
        _draw(ax, name, Trial(points))
        ax.label_outer()
    return figure


def animation(runs: Mapping[str, np.ndarray]) -> Image:
    """`paths`, a step a frame. It opens on the last, which is all that some viewers show."""
    figure, frames = paths(runs), []
    figure.set_dpi(70)
    figure.canvas.draw()
    figure.set_layout_engine("none")
    lines = {ax.lines[-1]: np.array(ax.lines[-1].get_data()) for ax in figure.axes}
    steps = max(map(len, runs.values()))
    for count in (steps, *range(1, steps)):
        for line, points in lines.items():
            line.set_data(points[:, :count])
        figure.savefig(raw := io.BytesIO(), format="png", dpi=70)
        frames.append(Frame.open(raw).convert("RGB"))
    plt.close(figure)
    durations = [1500] + [200] * (steps - 1)
    frames[0].save(
        movie := io.BytesIO(), "png", append_images=frames[1:], save_all=True, duration=durations
    )
    return Image(movie.getvalue(), format="png", alt="Five methods, step by step")


def path_and_rate(name: str, trial: Trial) -> Figure:
    """A path, and its distance beside the powers of the predicted factor."""
    figure, (plane, decay) = plt.subplots(1, 2, figsize=_WIDE, layout="constrained")
    _draw(plane, name, trial)
    distances = trial.distances.clip(1e-30, 1e30)
    label = "measured" if trial.measured is None else f"measured {trial.measured:.3f}"
    decay.semilogy(distances, color=style.line(name)["color"], label=label)
    if trial.predicted is not None:
        exponents = np.arange(len(distances)) * np.log10(max(trial.predicted, 1e-30))
        powers = distances[0] * 10 ** exponents.clip(-30, 30)
        decay.semilogy(powers, "k:", label=f"predicted {trial.predicted:.3f}")
    origin = "cross" if trial.target else "start"
    decay.set(xlabel="step", ylabel=f"distance from the {origin}", ylim=(1e-8, 1e4))
    if trial.target and trial.kind:
        x, y = np.round(trial.target, 3) + 0.0
        kind = trial.kind.replace("_", " ").replace("nash", "Nash")
        decay.set_title(f"cross at ({x:g}, {y:g}): {kind}")
    decay.legend(title="factor a step")
    remark = textwrap.wrap(trial.remark, 110)  # always two lines, so that the axes stay still
    figure.supxlabel(
        "\n".join([*remark, " ", " "][: max(2, len(remark))]), size=9, parse_math=False
    )
    return figure


def _mistake(error: Exception) -> Figure:
    lines = "".join(traceback.format_exception_only(error)).splitlines()
    text = "\n".join(textwrap.fill(line, 85) for line in ["This could not be drawn.", "", *lines])
    figure = plt.figure(figsize=_WIDE)
    figure.text(0.03, 0.95, text, va="top", family="monospace", color="#A02000", parse_math=False)
    return figure


def controls(draw: Callable[..., Figure], **choices: ipywidgets.ValueWidget) -> None:
    """Redraw whenever a control moves. Where there is no kernel, the first picture stands in."""

    def chosen() -> Figure:
        return draw(**{name: widget.value for name, widget in choices.items()})

    def redraw(_: object) -> None:
        try:
            image.value = _png(chosen())
        except Exception as error:  # Jupyter would put it in a log, and leave the old picture
            image.value = _png(_mistake(error))

    image = ipywidgets.Image(value=_png(chosen()), format="png")
    for name, widget in choices.items():
        widget.description = name.replace("_", " ")
        widget.observe(redraw, "value")
    box = ipywidgets.VBox([ipywidgets.HBox(list(choices.values())), image])
    still = {"image/png": b64encode(image.value).decode(), "text/plain": "<live controls>"}
    display(box._repr_mimebundle_() | still, raw=True)


def _png(figure: Figure) -> bytes:
    plt.close(figure)
    figure.savefig(file := io.BytesIO(), format="png", dpi=90)
    return file.getvalue()
