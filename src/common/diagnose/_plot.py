"""The eigenvalues over a method's region of stability."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from common.diagnose import _rates
from common.diagnose._modes import Modes
from common.games._oracle import pair
from common.methods import Method

_REGION = "#BBDDEE"


def plot(modes: Modes, method: Method) -> Figure:
    (x, y), (our_x, our_y) = pair(method._lr() or 1.0), modes.balance
    if not np.isclose(x / y, our_x / our_y):
        raise ValueError(
            f"these eigenvalues are for step sizes in the ratio {our_x:.3g} : {our_y:.3g}, so they "
            f"say nothing of the region at lr={method._lr()}"
        )
    factor = _rates.growth(modes, method, modes.moving).factor
    values, radius = modes.values[modes.found], modes.radius or 1.0
    left, right = min(values.real.min(), 0), max(values.real.max(), radius / 2)
    real = np.linspace(left - 0.15 * radius, right + 0.15 * radius, 120)
    imaginary = np.linspace(0, values.imag.max() + 0.25 * radius, 40)
    factors = _rates.growth_at(modes, method, real + 1j * imaginary[:, None])

    figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    mirrored = np.r_[-imaginary[:0:-1], imaginary], np.r_[factors[:0:-1], factors]
    ax.contourf(real, *mirrored, levels=[0, 1], colors=[_REGION])
    ax.axvline(0, color="0.6", linewidth=0.7)
    outside = _rates.growth_at(modes, method, values) > 1 + modes.noise
    for chosen, marker, colour, label in (
        (~outside, "o", "k", "eigenvalues inside"),
        (outside, "X", "#D55E00", "eigenvalues outside"),
    ):
        if chosen.any():
            shown = values[chosen]
            ax.scatter(shown.real, shown.imag, 30, colour, marker=marker, zorder=3, label=label)
    name = type(method).__name__.replace("$", r"\$")
    ax.set(xlabel="real part: curvature", ylabel="imaginary part: rotation")
    ax.set_title(f"{name} at lr = {max(x, y):.3g}: growth {factor:.5g} a step")
    handles = [
        Patch(color=_REGION, label="region of stability"),
        *ax.get_legend_handles_labels()[0],
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure
