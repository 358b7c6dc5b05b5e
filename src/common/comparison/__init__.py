"""Race methods on games, each with the same tuning."""

from common.comparison._compare import compare
from common.comparison._problems import Problem, paper_problems
from common.comparison._result import Comparison

__all__ = ["Comparison", "Problem", "compare", "paper_problems"]
