"""One package a notebook: its runs, plots, claims and needs. `problem` offers them for a race."""

from common.experiments._problems import problem

__all__ = ["problem"]
