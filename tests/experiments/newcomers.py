"""Methods that a reader might add to a line-up: one that works, and two that do not."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
from matplotlib.text import Text

from common.methods import GDA, Method


@dataclass(frozen=True)
class Reflected(Method):
    """It remembers a point, and has no field `lr`."""

    rate: float = 0.1

    def step(self, game, z, state):
        ahead, state["last"] = 2 * z - state.get("last", z), z
        return z - self.rate * game.field(ahead)


@dataclass(frozen=True)
class Picky(Method):
    after: int = 0

    def step(self, game, z, state):
        state["steps"] = state.get("steps", 0) + 1
        if state["steps"] > self.after:
            raise ValueError("it needs a matrix")
        return z - 0.01 * game.field(z)


NEWCOMERS = {"Mine": Reflected(), "Picky": Picky(), "Wild": GDA(1e30)}


def sweep(function, calls):
    return {key: function(**arguments) for key, arguments in calls.items()}


def words_on(figure):
    plt.close(figure)
    return "\n".join(text.get_text() for text in figure.findobj(Text))
