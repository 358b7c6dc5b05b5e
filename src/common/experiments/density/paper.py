"""The methods that the two papers train their GANs with. `p` is the parameters of notebook 04."""

from dataclasses import replace
from typing import Any

from common.experiments.bilinear.authors import AuthorsGDAAM
from common.experiments.judging.lineups import LineUp
from common.methods import GDA, GDAAM, Adam, Optimistic

_MOMENTS = Adam(betas=(0, 0.9))


def lineup(p: Any) -> LineUp:
    """He et al.'s, with GDA-AM as in their code."""
    lr = tuple(p.lr)
    mixed = GDAAM(lr, p.table_size, True, restart=False, ridge=p.ridge, adaptive=_MOMENTS)
    return LineUp({"Adam": GDA(lr, alternating=True, adaptive=_MOMENTS), "GDA-AM": mixed})


def variants(p: Any) -> LineUp:
    """GDA-AM as their paper prints it, and as in their code but with other ridges."""
    printed = AuthorsGDAAM(tuple(p.lr), p.table_size, alternating=True, adaptive=_MOMENTS)
    mixed = lineup(p)["GDA-AM"]
    others = {f"GDA-AM, ridge {r:g}": replace(mixed, ridge=r) for r in p.other_ridges}
    return LineUp({"GDA-AM, as printed": printed} | others)


def ring_lineup(p: Any) -> LineUp:
    """Zhang and Yu's. An entry is a method and its steps."""
    return LineUp(
        {
            "GD": (GDA(p.ring_lr[0]), p.ring_steps[0]),
            "OGD": (Optimistic(p.ring_lr[1]), p.ring_steps[1]),
            "Adam": (GDA(p.ring_lr[2], adaptive=Adam()), p.ring_steps[2]),
        }
    )
