"""The pictures of the tour: paths in the plane, an animation, and live controls."""

import io
from base64 import b64encode
from collections.abc import Callable, Mapping

import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image, display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image as Frame

from common import games, solve, style
from common.methods import Method

_REACH = 2.2


def path(game: games.Game, method: Method, steps: int = 40) -> np.ndarray:
    """A row (x, y) for each step from (1, 0.5), on a game in two variables."""
    run = solve(game, method, 1.0, 0.5, steps, tol=0, keep_iterates=True)
    return np.c_[run.history.x, run.history.y]


def _plane(ax: Axes, title: str) -> None:
    ax.plot(0, 0, "k+", 1, 0.5, "ko", markersize=5)
    ax.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), xlabel="x", ylabel="y")
    ax.set(aspect="equal", title=title)


def _trace(ax: Axes, name: str, points: np.ndarray) -> list[plt.Line2D]:
    colour = style.line(name)["color"]
    return ax.plot(*points.clip(-1e3, 1e3).T, ".-", color=colour, linewidth=1, markersize=4)


def paths(runs: Mapping[str, np.ndarray]) -> Figure:
    """A panel for each path, from the dot. The saddle point is the cross."""
    size = (max(3.4, 2.3 * len(runs)), 3.4 if len(runs) == 1 else 2.7)
    figure, axes = plt.subplots(1, len(runs), figsize=size, layout="constrained", squeeze=False)
    for ax, (name, points) in zip(axes.flat, runs.items(), strict=True):
        _plane(ax, name)
        _trace(ax, name, points)
        ax.label_outer()
    return figure


def animation(runs: Mapping[str, np.ndarray]) -> Image:
    """`paths`, a step a frame. It opens on the last, which is all that some viewers show."""
    figure, frames = paths(runs), []
    figure.set_dpi(70)
    figure.canvas.draw()
    figure.set_layout_engine("none")
    steps = max(map(len, runs.values()))
    for count in (steps, *range(1, steps)):
        for ax, points in zip(figure.axes, runs.values(), strict=True):
            ax.lines[-1].set_data(*points[:count].clip(-1e3, 1e3).T)
        figure.savefig(raw := io.BytesIO(), format="png", dpi=70)
        frames.append(Frame.open(raw).convert("RGB"))
    plt.close(figure)
    durations = [1500] + [200] * (steps - 1)
    frames[0].save(
        movie := io.BytesIO(), "png", append_images=frames[1:], save_all=True, duration=durations
    )
    return Image(movie.getvalue(), format="png", alt="Five methods, step by step")


def run_and_rate(name: str, points: np.ndarray, predicted: float) -> Figure:
    """A path, and its distance beside the powers of the `predicted` factor a step."""
    figure, (plane, decay) = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
    _plane(plane, name)
    _trace(plane, name, points)
    distance, steps = np.hypot(*points.T).clip(1e-14, 1e14), np.arange(len(points))
    clear = steps[(distance > 1e-14) & (distance < 1e14)]
    late = clear[len(clear) // 3 :]
    measured = (
        np.exp(np.polyfit(late, np.log(distance[late]), 1)[0])
        if distance[-1] > 1e-14 or len(late) > 4
        else 0
    )
    decay.semilogy(distance, color=style.line(name)["color"], label=f"measured {measured:.3f}")
    powers = (distance[0] * predicted**steps).clip(1e-14, 1e14)
    decay.semilogy(powers, "k:", label=f"predicted {predicted:.3f}")
    decay.set(xlabel="step", ylabel="distance", ylim=(1e-8, 1e4))
    decay.legend(title="factor a step", loc="lower left")
    return figure


def controls(draw: Callable[..., Figure], **choices: ipywidgets.ValueWidget) -> None:
    """Redraw whenever a control moves. Where there is no kernel, the first picture stands in."""

    def picture() -> bytes:
        figure = draw(**{name: widget.value for name, widget in choices.items()})
        figure.savefig(file := io.BytesIO(), format="png", dpi=90)
        plt.close(figure)
        return file.getvalue()

    image = ipywidgets.Image(value=picture(), format="png")
    for name, widget in choices.items():
        widget.description = name.replace("_", " ")
        widget.observe(lambda _: setattr(image, "value", picture()), "value")
    box = ipywidgets.VBox([ipywidgets.HBox(list(choices.values())), image])
    still = {"image/png": b64encode(image.value).decode(), "text/plain": "<live controls>"}
    display(box._repr_mimebundle_() | still, raw=True)
