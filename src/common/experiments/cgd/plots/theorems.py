"""Notebook 07's figures of the rules, the theorems and the games in two variables."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from common import style

Columns = Mapping[str, np.ndarray]
Paths = Mapping[tuple[str, int, str], np.ndarray]  # x + iy, by game, α and method

_COMPETITIVE, _CONSENSUS = r"\,D_{xy}f\;\nabla_y f", r"\,D_{xx}f\;\nabla_x f"
_TERMS = {  # equilibrium, competitive and consensus
    "GDA": ("", "", ""),
    "LCGD": ("", rf"$-\eta{_COMPETITIVE}$", ""),
    "SGA": ("", rf"$-\gamma{_COMPETITIVE}$", ""),
    "ConOpt": ("", rf"$-\gamma{_COMPETITIVE}$", rf"$-\gamma{_CONSENSUS}$"),
    "OGDA": ("", rf"$-\eta{_COMPETITIVE}$", rf"$+\eta{_CONSENSUS}$"),
    "CGD": (r"$(I + \eta^2 D_{xy}f\;D_{yx}f)^{-1}\;\times$", rf"$-\eta{_COMPETITIVE}$", ""),
}
_WIDTHS = {"GDA": 7, "SGA": 4.5, "LCGD": 2.8, "CGD": 1}  # these four coincide


def terms(errors: pd.DataFrame) -> Figure:
    """The paper's Figure 1, with each line's error at two step sizes."""
    header = ["", "equilibrium", "gradient", "competitive", "consensus"]
    rows = [header + [f"error, η = {lr:g}" for lr in errors.columns]] + [
        [name, inverse, r"$-\nabla_x f$", *rest, *errors.loc[name].map("{:.0e}".format)]
        for name, (inverse, *rest) in _TERMS.items()
    ]
    figure, ax = plt.subplots(figsize=(10.5, 2.8), layout="constrained")
    for y, row in enumerate(rows):
        for x, cell in zip((0.04, 0.2, 0.36, 0.49, 0.64, 0.79, 0.93), row, strict=True):
            colour = style.line(cell)["color"] if cell in _TERMS else "k"
            look = {"fontsize": 11} if y else {"weight": "bold"}
            ax.text(x, y, cell, look, ha="center", va="center", color=colour)
        ax.axhline(y + 0.5, color="0.85", linewidth=0.8)
    ax.set(xlim=(0, 1), ylim=(6.5, -0.5))
    ax.axis("off")
    return figure


def theorems(quadratic: Columns, everywhere: Columns, nearby: Mapping[str, Columns]) -> Figure:
    figure, (fall, rate, local) = plt.subplots(1, 3, figsize=(11.5, 3.7), layout="constrained")
    for form, marker in (("printed", "x"), ("corrected", ".")):
        change, bound = (quadratic[key][quadratic[form] < 0] for key in ("change", form))
        fall.semilogx(-change, change / bound, marker, markersize=4, label=form)
    fall.set(title="Theorem 2.2, quadratic games", ylabel="fall / promised fall", ylim=(0.8, 3.4))
    fall.set_xlabel("relative fall of the squared gradient norm")
    below: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, -0.22),
        "ncols": 2,
        "frameon": False,
    }
    fall.legend(**below)
    rate.loglog(everywhere["alpha"], everywhere["exponent"], ".")
    rate.axline((0.01, 0.01), (0.1, 0.1), color="k", linewidth=0.8)
    rate.set(title="Corollary 2.2.1", xlabel="promised exponent α", ylabel="measured exponent")
    for (name, found), marker in zip(nearby.items(), ".x", strict=True):
        local.semilogx(found["lambda_min"], found["factor"], marker, label=name)
    local.set(title="Theorem 2.3", xlabel=r"$\lambda_{\min}$", ylabel="factor a step")
    local.legend(**below)
    for ax in (fall, local):
        ax.axhline(1, color="k", linewidth=0.8)
    return figure


def spirals(paths: Paths, rates: pd.DataFrame, f: str) -> Figure:
    """A panel for each α and method on the game `f`."""
    rows, columns = (table := rates.loc[f]).shape
    size = (11 / 6 * columns, 2 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax, (alpha, name) in zip(axes.flat, product(table.index, table.columns), strict=True):
        rate = table.loc[alpha, name]
        points = paths[f, alpha, name][abs(paths[f, alpha, name]) < 100]
        ax.plot(points.real, points.imag, ".-", color=style.line(name)["color"], lw=0.7, ms=3)
        ax.plot(0.5, 0.5, "ko", 0, 0, "k+", markersize=4)
        outcome = "orbits" if rate == 1 else "converges" if rate < 1 else "diverges"
        outcome = "cannot play" if np.isnan(rate) else outcome
        ax.set(xlim=(-2, 2), ylim=(-2, 2), aspect="equal", title=f"{name} {outcome}")
        ax.set(xlabel="x", ylabel=f"α = {alpha}\ny")
        ax.label_outer()
    return figure


def distances(paths: Paths, *games: str) -> Figure:
    """A row for each game. Lines that coincide differ in width, so that all show."""
    alphas = sorted({alpha for _, alpha, _ in paths})
    figure, axes = plt.subplots(
        2, len(alphas), figsize=(11, 5.4), sharex=True, layout="constrained"
    )
    widths = {name: _WIDTHS.get(name, 1.5) for *_, name in paths}
    for ax, (f, alpha) in zip(axes.flat, product(games, alphas), strict=True):
        for name, width in sorted(widths.items(), key=lambda item: -item[1]):
            distance = abs(paths[f, alpha, name]).clip(1e-99, 1e99)
            label = name if len(distance) > 1 else f"{name} (cannot play)"
            ax.plot(np.log10(distance), **style.line(name), lw=width, label=label)
        ax.set_title(f"f = {f}, α = {alpha}")
    figure.supxlabel("step", fontsize="medium")
    figure.supylabel("log₁₀ distance", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
    return figure
