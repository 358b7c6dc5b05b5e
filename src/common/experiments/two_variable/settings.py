"""The settings of Figures 1 and 9 to 14, from run_1d.py and 2d_example.ipynb in hehuannb/GDA-AM."""

from typing import NamedTuple

START = (3.0, 3.0)
OPENING_STARTS = {"quadratic": (-6.0, -7.0)}  # where Figure 1 does not start at START
LONGEST_RUN = 200
BASELINES = ("SimGDA", "AltGDA", "EG", "OG")
MIXED = ("SimGDA-AM", "AltGDA-AM")


class Steps(NamedTuple):
    mixed: float
    simultaneous: float
    alternating: float
    extragradient: float
    optimistic: float
    averaging: float


class Setting(NamedTuple):
    figure: int
    formula: str
    star: tuple[float, float]  # the stationary point that the authors mark as the optimum
    table: int
    lr: Steps


SETTINGS = {
    "bump": Setting(
        9,
        "(x − ½)(y − ½) + ⅓ exp(−(x − ¼)² − (y − ¾)²)",
        (0.40278777, 0.59721223),
        20,
        Steps(0.5, 0.05, 0.1, 0.6, 0.3, 1.0),
    ),
    "ridge": Setting(
        10,
        "(4x² − (y − 3x + 0.05x³)² − 0.1y⁴) exp(−0.01(x² + y²))",
        (0.0, 0.0),
        20,
        Steps(0.2, 0.05, 0.1, 0.1, 0.05, 1.0),
    ),
    "quadratic": Setting(
        11, "−3x² − y² + 4xy", (0.0, 0.0), 20, Steps(0.2, 0.05, 0.1, 0.1, 0.05, 1.0)
    ),
    "cubic": Setting(
        12,
        "x³/3 + y² + 2xy − 6x − 3y + 4",
        (-1.0, 2.5),
        20,
        Steps(0.5, 0.05, 0.05, 0.06, 0.03, 1.0),
    ),
    "two_cubes": Setting(
        13, "x³ − y³ − 2xy + 6", (0.0, 0.0), 5, Steps(0.1, 0.05, 0.05, 0.04, 0.02, 1.0)
    ),
    "quartic": Setting(
        14,
        "2x² + y² + 4xy + 4y³/3 − y⁴/4",
        (-2 - 2**0.5, 2 + 2**0.5),
        5,
        Steps(0.2, 0.05, 0.1, 0.1, 0.05, 0.5),
    ),
}

# Figure 1, with its caption's table size. Only the middle panel's code is published.
OPENING = {
    "ridge": SETTINGS["ridge"]._replace(table=3),
    "quadratic": SETTINGS["quadratic"]._replace(table=3, lr=Steps(0.2, 0.06, 0.1, 0.1, 0.05, 1.0)),
    "quartic": SETTINGS["quartic"]._replace(table=3),
}
