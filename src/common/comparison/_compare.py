"""The one call for both kinds of race."""

from collections.abc import Mapping
from typing import Any

from common.comparison._rivals import Entrants
from common.comparison._to_budget import race_to_budget
from common.comparison._to_tolerance import race_to_tolerance
from common.comparison._training import Training


def compare(
    methods: Entrants = None, problems: Mapping[str, Any] | None = None, **rules: Any
) -> Any:
    """Run every method on every problem, with the same tuning.

    For `Training` problems this is `race_to_budget`, which returns a `Race`. For `Problem`s it is
    `race_to_tolerance`, which returns a `Comparison`.

    Args:
        methods: Your methods by name. A class, a function of the step size or a `Grid` is tuned.
            A method object runs as it is.
        problems: `Training`s or `Problem`s by name; by default `paper_problems()`.
        **rules: Passed on to that function, such as `rivals`, `step_sizes` and `seeds`.

    >>> from common import games, methods
    >>> from common.comparison import Problem
    >>> problems = {"xy": Problem(games.Bilinear(1.0), 1, 1)}
    >>> compare({"mine": methods.AlexGDA}, problems, rivals=["SimGDA"]).best()["solved"].tolist()
    [False, True]
    """
    if isinstance(problems, Mapping) and any(isinstance(p, Training) for p in problems.values()):
        return race_to_budget(methods, problems, **rules)
    return race_to_tolerance(methods, problems, **rules)
