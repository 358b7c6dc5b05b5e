"""One colour and line style for each method, in every notebook. Internal to the notebooks."""

import re
from typing import Any

# Okabe and Ito's colour-blind-safe palette, extended with colours of Paul Tol's.
_FAMILIES = {
    "GDA-AM": ("#D55E00", "-"),
    "GDA-AM, carry": ("#661100", "-"),
    "GDA-AM, authors' restart": ("#E69F00", "-"),
    "GDA": ("#777777", "-"),
    "Adam": ("#777777", "-"),
    "Averaging": ("#DDCC77", "-."),
    "EG": ("#0072B2", "-"),
    "EG-NM": ("#56B4E9", "-."),
    "EG-PM": ("#332288", ":"),
    "OG": ("#009E73", "-"),
    "Momentum": ("#CC79A7", "-"),
    "Proximal point": ("#44AA99", ":"),
    "LCGD": ("#E69F00", "-."),
    "SGA": ("#56B4E9", "-"),
    "ConOpt": ("#AA4499", ":"),
    "CGD": ("#882255", "-"),
    "Lookahead": ("#999933", "-."),
    "Alex-GDA": ("#117733", ":"),
    "Anchored EG": ("#6699CC", ":"),
    "Auto": ("#000000", "-"),
}
_UNKNOWN = ("#EE3377", (0, (5, 1, 1, 1, 1, 1)))
_SYNONYMS = {"GD": "GDA", "SGD": "GDA", "OGD": "OG", "OGDA": "OG", "momentum": "Momentum"}
_PREFIXES = {"Sim": False, "Jacobi ": False, "Alt": True, "GS ": True}


def line(label: str) -> dict[str, Any]:
    """Matplotlib keywords for a label such as "EG", "AltGDA-AM", "GS OGD" or "GDA-AM, ridge 1".

    Alternating forms are dashed. What follows a comma is ignored, but for GDA-AM's ways to restart:
    "carry 1" (or any other number) and "authors' restart" have colours of their own.

    >>> line("AltGDA-AM, carry 2")
    {'color': '#661100', 'linestyle': '--'}
    """
    name, *details = (part.strip() for part in label.split(","))
    alternating = False
    for prefix, alternates in _PREFIXES.items():
        if name.startswith(prefix):
            name, alternating = name.removeprefix(prefix), alternates
    variants = (f"{name}, {re.sub(r' [1-9][0-9]*$', '', detail)}" for detail in details)
    name = next((each for each in variants if each in _FAMILIES), _SYNONYMS.get(name, name))
    colour, dashes = _FAMILIES.get(name, _UNKNOWN)
    return {"color": colour, "linestyle": "--" if alternating else dashes}
