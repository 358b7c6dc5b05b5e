"""Race methods on games, each with the same tuning."""

from common.comparison._compare import compare
from common.comparison._problems import Problem, paper_problems
from common.comparison._race import Race
from common.comparison._result import Comparison
from common.comparison._search import Grid
from common.comparison._to_budget import race_to_budget
from common.comparison._to_tolerance import race_to_tolerance
from common.comparison._training import Training

__all__ = [
    "Comparison",
    "Grid",
    "Problem",
    "Race",
    "Training",
    "compare",
    "paper_problems",
    "race_to_budget",
    "race_to_tolerance",
]
