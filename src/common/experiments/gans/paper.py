"""The methods of the GDA-AM paper's Table 1. `p` is the parameters of notebook 05."""

from typing import Any

from common.experiments.gans.trainer import GAN
from common.experiments.judging.lineups import LineUp
from common.methods import GDA, GDAAM, Adam, Extragradient


def lineup(p: Any, gan: GAN) -> LineUp:
    lr, moments = tuple(p.lr), Adam(betas=tuple(p.betas))
    table_size = p.table_sizes[gan.networks.table == "celeba"]
    mixed = GDAAM(lr, table_size, alternating=True, restart=False, ridge=p.ridge, adaptive=moments)
    methods = {
        "Adam": GDA(lr, alternating=True, adaptive=moments),
        "EG": Extragradient(lr, adaptive=moments),
        "GDA-AM": mixed,
    }
    return LineUp({name: method for name, method in methods.items() if name in p.methods})
