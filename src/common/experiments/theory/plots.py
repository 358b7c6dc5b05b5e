"""The figures of notebook 01."""

from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from common import style

_BLUE, _RED = "#0072B2", "#D55E00"
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 120))
_PLANE: dict[str, Any] = {"xlabel": "real part", "ylabel": "imaginary part", "aspect": "equal"}


def orbits_and_roots(orbits: Mapping[str, np.ndarray], roots: Mapping[str, np.ndarray]) -> Figure:
    """Each method's path, its roots, and its distance beside the powers of the largest root."""
    figure, (path, plane, decay) = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
    _unit_circle(plane)
    for name, orbit in orbits.items():
        line, steps = style.line(name), np.arange(len(orbit))
        path.plot(*orbit.T, label=name, **line)
        hollow = {"markerfacecolor": "white"} if line["linestyle"] == "--" else {}
        _points(plane, roots[name], color=line["color"], marker="o", **hollow)
        decay.semilogy(np.linalg.norm(orbit, axis=1), **line)
        decay.semilogy(steps[::4], abs(roots[name]).max() ** steps[::4], "k.")
    path.plot(0, 0, "k+")
    path.set(title="What the methods do", xlabel="x", ylabel="y", aspect="equal")
    path.set(xlim=(-2.2, 2.2), ylim=(-2.2, 2.2))
    plane.set(title="Their roots", xlim=(0, 1.4), ylim=(-0.7, 0.7), **_PLANE)
    decay.set(title="Dots: powers of the root", xlabel="step", ylabel="distance")
    figure.legend(loc="outside lower center", ncols=len(orbits), frameon=False)
    return figure


def radius_maps(maps: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """Two rows of spectral radii over α and β, with each theorem's region outlined."""
    figure, axes = plt.subplots(2, 3, figsize=(10, 6), sharex=True, layout="constrained")
    colours = plt.get_cmap("RdBu_r", 12)
    for ax, (name, each) in zip(axes.flat, maps.items(), strict=True):
        alpha, beta = each["alpha"], each["beta"]
        image = ax.imshow(
            each["radius"],
            extent=(alpha.min(), alpha.max(), beta.min(), beta.max()),
            origin="lower",
            aspect="auto",
            cmap=colours,
            vmin=0.4,
            vmax=1.6,
        )
        if each["inside"].any():
            ax.contour(alpha, beta, each["inside"], levels=[0.5], colors="black", linewidths=1)
        ax.set(title=name.replace("GS", "Gauss-Seidel"), ylabel="β")
    for ax in axes[-1]:
        ax.set_xlabel("α")
    figure.colorbar(image, ax=axes, label="spectral radius", extend="both", shrink=0.8)
    return figure


def contours(
    maps: Mapping[str, Mapping[str, np.ndarray]], level: float, star: tuple[float, float]
) -> Figure:
    """Where each of two methods has a spectral radius below `level`."""
    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for (name, each), colour in zip(maps.items(), (_RED, _BLUE), strict=True):
        surface = each["alpha"], each["beta"], each["radius"]
        ax.contourf(*surface, levels=[0, level], colors=colour, alpha=0.15)
        ax.contour(*surface, levels=[level], colors=colour)
        ax.plot([], [], color=colour, label=name.replace("GS", "Gauss-Seidel"))
    ax.plot(*star, "k*", markersize=9, label="the example of Appendix E.3")
    ax.set(xlabel="α", ylabel="β", title=f"Where the spectral radius is below {level:g}")
    ax.legend(loc="upper right")
    return figure


def bound_and_floor(cycles: pd.DataFrame) -> Figure:
    """The factor of a cycle by table size, between Theorem 4.1's two bounds."""
    figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
    floor = cycles["least possible distance"]
    ax.fill_between(cycles.index, floor, 1e-300, color="0.9", label="out of reach of any mixture")
    ax.plot(cycles["corrected bound"], color="black", label="corrected bound")
    ax.plot(cycles["printed bound"], ":", color="black", label="printed bound")
    ax.plot(cycles["distance"], "o", color=_RED, label="GDA-AM, distance")
    ax.set(yscale="log", ylim=(cycles["printed bound"].min() / 2, 1.5), xticks=cycles.index)
    ax.set(xlabel="table size p", ylabel="factor of the first cycle")
    ax.legend(loc="lower left")
    return figure


def speeds(eigenvalues: np.ndarray, by_kappa: pd.DataFrame, by_size: pd.DataFrame) -> Figure:
    """The spectrum of simultaneous GDA, and the speeds of the bounds and of extragradient."""
    figure, (plane, middle, right) = plt.subplots(1, 3, figsize=(11, 3.7), layout="constrained")
    _unit_circle(plane)
    _points(plane, eigenvalues, color=_BLUE, label="G")
    _points(plane, 1 - eigenvalues, color=_RED, label="I - G")
    plane.set(title="(a) Eigenvalues", **_PLANE)
    plane.legend(loc="center left")

    for (size, rows), shade in zip(by_kappa.groupby("p"), (0.35, 0.65, 1.0), strict=True):
        middle.loglog(
            rows["κ"], rows["corrected bound"], color=_RED, alpha=shade, label=f"p = {size}"
        )
    middle.legend(title="GDA-AM", loc="lower left")
    right.loglog(by_size["p"], by_size["corrected bound"], color=_RED, label="GDA-AM")
    for ax, x, table in ((middle, "κ", rows), (right, "p", by_size)):
        ax.plot(table[x], table["printed bound"], ":", color=_RED, label="as printed")
        ax.plot(table[x], table["EG"], color=_BLUE, label="EG")
        ax.plot(table[x], table["optimal EG"], "-.", color=_BLUE, label="optimal EG")
    middle.set(title="(b) By condition number", xlabel="κ", ylabel="speed: -log(factor a step)")
    right.set(title="(c) By table size", xlabel="table size p", ylabel="speed")
    right.legend(loc="upper left")
    return figure


def disc(spectrum: Mapping[str, Any]) -> Figure:
    """The eigenvalues of I - G, inside their numerical range and Theorem 4.2's disc."""
    figure, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
    edge, hull = spectrum["centre"] + spectrum["radius"] * _CIRCLE, spectrum["boundary"]
    ax.fill(edge.real, edge.imag, color=_BLUE, alpha=0.15, label="disc D(c, r)")
    ax.fill(hull.real, hull.imag, fill=False, color="grey", ls="--", label="numerical range")
    _points(ax, spectrum["eigenvalues"], color=_RED, label="eigenvalues")
    ax.plot(0, 0, "k+", markersize=10, label="origin")
    ax.set(title="I - G for alternating GDA", **_PLANE)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def numerical_ranges(ranges: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """The numerical range of G beside the point 1, for each kind of B and C."""
    figure, axes = plt.subplots(
        1, 2, figsize=(7, 4), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (kind, each) in zip(axes, ranges.items(), strict=True):
        edge = each["boundary"]
        ax.fill(edge.real, edge.imag, color=_BLUE, alpha=0.25, label="numerical range of G")
        _points(ax, each["eigenvalues"], color=_RED, label="eigenvalues")
        ax.plot(1, 0, "k+", markersize=12, label="the point 1")
        ax.set(title=f"B and C {kind}", **_PLANE)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def valley(runs: Mapping[str, np.ndarray], slope: Callable[[Any], Any]) -> Figure:
    """The secants that trap the authors' restart, and each run's distance to the Nash point."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
    cycle = runs["p = 1, authors' restart"][-6:, 0]
    x = np.linspace(-1.1, 1.1, 400) * abs(cycle).max()
    left.plot(x, slope(x), color="black")
    for older, newer, following in zip(cycle, cycle[1:], cycle[2:], strict=False):
        left.plot([older, newer, following], [slope(older), slope(newer), 0], color=_RED, lw=0.8)
        left.plot([following] * 2, [0, slope(following)], ":", color=_RED, lw=0.8)
    left.plot(cycle, slope(cycle), "o", color=_RED)
    left.set(title="Each secant leads to the next point of the cycle", xlabel="x", ylabel="∂f/∂x")

    lines = {
        "GDA": style.line("GDA"),
        "p = 1, emptied": style.line("GDA-AM"),
        "p = 1, authors' restart": style.line("GDA-AM, authors' restart"),
        "p = 10, authors' window": {"color": _BLUE, "linestyle": ":"},
    }
    for name, line in lines.items():
        right.semilogy(np.linalg.norm(runs[name][:41], axis=1), label=name, **line)
    right.set(
        title="Distance to the Nash point", xlabel="step", ylabel="distance", ylim=(1e-4, 3e2)
    )
    right.legend(loc="lower right")
    return figure


def _unit_circle(ax: Axes) -> None:
    ax.plot(_CIRCLE.real, _CIRCLE.imag, color="0.3", linewidth=0.8)


def _points(ax: Axes, numbers: np.ndarray, marker: str = ".", **keywords: Any) -> None:
    ax.plot(numbers.real, numbers.imag, linestyle="none", marker=marker, **keywords)
