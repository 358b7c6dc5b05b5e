"""The methods and runs of the GDA-AM paper's figures. `p` is the parameters of notebook 03."""

from collections.abc import Callable, Mapping
from typing import Any

from common.experiments.judging.lineups import LineUp
from common.experiments.two_variable.authors import DecayingGDA, UnguardedGDAAM
from common.experiments.two_variable.settings import OPENING, OPENING_STARTS, SETTINGS, Setting
from common.methods import GDA, Averaged, Extragradient, Optimistic

Calls = dict[str, dict[str, Any]]  # for `path`, by method
Entrants = Callable[[Setting], Mapping[str, Any]]


def lineup(setting: Setting) -> LineUp:
    lr = setting.lr
    return LineUp(
        {
            "SimGDA": GDA(lr.simultaneous),
            "AltGDA": GDA(lr.alternating, alternating=True),
            "EG": Extragradient(lr.extragradient),
            "OG": Optimistic(2 * lr.optimistic, beta=lr.optimistic),
            "SimGDA-AM": UnguardedGDAAM(lr.mixed, setting.table),
            "AltGDA-AM": UnguardedGDAAM(lr.mixed, setting.table, alternating=True),
        }
    )


def averaged(setting: Setting) -> LineUp:
    return LineUp(
        {
            "constant steps": Averaged(lineup(setting)["AltGDA"]),
            "shrinking steps": Averaged(DecayingGDA(setting.lr.averaging)),
        }
    )


def appendix(p: Any, entrants: Entrants) -> dict[str, Calls]:
    """Figures 9 to 14, by function. Averaging joins the entrants."""
    return {
        f: _calls(p, f, {**entrants(each), "Averaging": averaged(each)["constant steps"]}, p.start)
        for f, each in SETTINGS.items()
    }


def opening(p: Any, entrants: Entrants) -> dict[str, Calls]:
    """Figure 1, by function."""
    starts = dict.fromkeys(OPENING, p.start) | OPENING_STARTS
    return {f: _calls(p, f, entrants(each), starts[f]) for f, each in OPENING.items()}


def averages(p: Any) -> dict[str, Calls]:
    """Both ways to average, by function."""
    return {f: _calls(p, f, averaged(each), p.start) for f, each in SETTINGS.items()}


def _calls(p: Any, function: str, methods: Mapping[str, Any], start: Any) -> Calls:
    shared = {"function": function, "start": start, "steps": p.steps}
    return {name: shared | {"method": method} for name, method in methods.items()}
