"""A path in the plane, and how its rate compares with the one that `diagnose` predicts."""

import warnings
from dataclasses import dataclass

import numpy as np

from common import PointKind, classify, diagnose, games, methods, solve
from common.methods import Method

START = (1.0, 0.5)
_NEAREST, _FARTHEST = 1e-10, 1e14  # beyond these, a distance is rounding or an overflow
_AGREEMENT = 0.01


def path(game: games.Game, method: Method, steps: int = 40) -> np.ndarray:
    """A row (x, y) for each step from `START`, on a game in two variables."""
    run = solve(game, method, *START, steps, tol=0, keep_iterates=True)
    return np.c_[run.history.x, run.history.y]


@dataclass(frozen=True)
class Trial:
    """A path, and the stationary point that it is measured from, if there is one."""

    points: np.ndarray
    target: tuple[float, float] | None = (0.0, 0.0)
    kind: PointKind | None = None
    predicted: float | None = None
    caveat: str = ""  # why the prediction is missing, or may not be met

    @property
    def distances(self) -> np.ndarray:
        return np.hypot(*(self.points - np.array(self.target or START)).T)

    @property
    def clear_steps(self) -> int:
        """How many steps come before the distance is lost to rounding or overflow."""
        clear = (self.distances > _NEAREST) & (self.distances < _FARTHEST)
        return int(np.cumprod(clear).sum()) - 1

    @property
    def measured(self) -> float | None:
        """The factor a step that best fits the last two thirds of the clear steps."""
        if self.target is None or self.clear_steps < 4:
            return None
        late = np.arange(self.clear_steps // 3, self.clear_steps + 1)
        return float(np.exp(np.polyfit(late, np.log(self.distances[late]), 1)[0]))

    @property
    def remark(self) -> str:
        """Empty if measurement and prediction agree, and otherwise why they do not."""
        if self.target is None:
            return self.caveat
        if self.measured is None:
            steps = len(self.points) - 1
            ending = "arrives" if self.distances[-1] <= _NEAREST else "overflows"
            brief = f"It {ending} within {min(steps, self.clear_steps + 1)} steps: too few to fit."
            return f"{brief} {self.caveat if self.predicted is None else ''}".strip()
        if self.predicted is None:
            return self.caveat
        agree = abs(self.measured - self.predicted) <= _AGREEMENT * self.predicted
        return "" if agree else f"Why they differ: {self.caveat or self._too_short()}"

    def _too_short(self) -> str:
        return (
            f"the prediction is the worst mode's, in the long run. In these {self.clear_steps} "
            "steps the modes still mix, so the distance is not yet a straight line."
        )


def trial(game: games.Game, method: Method, steps: int = 60) -> Trial:
    points = path(game, method, steps)
    if (target := _stationary_point(game, points)) is None:
        return Trial(points, None, caveat="Auto finds no stationary point, so there is no rate.")
    kind = classify(game, *target)
    try:
        found = diagnose(game, *target)
        predicted = found.growth(method)
    except ValueError as error:
        return Trial(points, target, kind, caveat=f"{error}.")
    first, second = found.eigenvalues
    midway = points[min(len(points) - 1, Trial(points, target).clear_steps) // 3]
    if not abs(second) > 1e-6 * abs(first):
        caveat = "the game is flat in some direction at the cross, and no rate describes that."
    elif not np.allclose(diagnose(game, *midway).eigenvalues, found.eigenvalues, 1e-3, 0):
        caveat = "the prediction is for paths near the cross. Further out, the modes are others."
    elif np.isclose(first, second, 1e-3, 0):
        caveat = (
            "the prediction is for the long run. This game's two modes coincide, so for a long "
            "while the distance follows no single power."
        )
    else:
        caveat = ""
    return Trial(points, target, kind, predicted, caveat)


def _stationary_point(game: games.Game, points: np.ndarray) -> tuple[float, float] | None:
    """The one at which the path settles, or else the one that `Auto` finds from the start."""
    settled = len(points) > 1 and np.hypot(*(points[-1] - points[-2])) < 1e-3
    for start in [points[-1], START] if settled else [START]:
        with warnings.catch_warnings(action="ignore"):  # the picture says what kind of point it is
            run = solve(game, methods.Auto(), start[0], start[1], tol=1e-12, max_evaluations=1000)
        if run.status == "converged":
            return float(run.x), float(run.y)
    return None
