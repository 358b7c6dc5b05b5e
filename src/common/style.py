"""One colour and line style for each method, in every notebook. Internal to the notebooks."""

import re
import zlib
from typing import Any

# Okabe and Ito's colour-blind-safe palette, extended with colours of Paul Tol's.
_FAMILIES = {
    "GDA-AM": ("#D55E00", "-"),
    "GDA-AM, carry": ("#661100", "-"),
    "GDA-AM, authors' restart": ("#E69F00", "-"),
    "GDA": ("#777777", "-"),
    "Adam": ("#777777", "-"),
    "Averaging": ("#332288", "-."),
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
    "Unequal steps": ("#CC79A7", "-."),
    "Alex-GDA": ("#117733", ":"),
    "Anchored EG": ("#6699CC", ":"),
    "Auto": ("#000000", "-"),
}
# For methods that are not listed: colours and dashes that no listed one has.
_SPARE_COLOURS = ("#EE3377", "#004488", "#997700", "#7B3FE4", "#225555", "#CC1111", "#66AA00")
_SPARE_DASHES = ((5, 1, 1, 1, 1, 1), (8, 1.5), (2, 1), (8, 1, 3, 1), (4, 1, 4, 1, 1, 1))
_newcomers: dict[str, tuple[str, Any]] = {}
_SYNONYMS = {"GD": "GDA", "SGD": "GDA", "OGD": "OG", "OGDA": "OG", "momentum": "Momentum"}
_PREFIXES = {"Sim": False, "Jacobi ": False, "Alt": True, "GS ": True}


def line(label: str) -> dict[str, Any]:
    """Matplotlib keywords for a label such as "EG", "AltGDA-AM", "GS OGD" or "GDA-AM, ridge 1".

    Alternating forms are dashed. What follows a comma is ignored, but for GDA-AM's ways to restart:
    "carry 1" (or any other number) and "authors' restart" have colours of their own. A method
    that is not listed gets a style that no other has, and keeps it.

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
    colour, dashes = _FAMILIES.get(name) or _newcomer(label)
    return {"color": colour, "linestyle": "--" if alternating and name in _FAMILIES else dashes}


def _newcomer(label: str) -> tuple[str, Any]:
    """The style that the label's hash picks or, if its colour is taken, the next that is free."""
    if label not in _newcomers:
        first, taken = zlib.crc32(label.encode()), list(_newcomers.values())
        styles = [
            (_SPARE_COLOURS[k % len(_SPARE_COLOURS)], (0, _SPARE_DASHES[k % len(_SPARE_DASHES)]))
            for k in range(first, first + len(_SPARE_COLOURS) * len(_SPARE_DASHES))
        ]
        colours = [colour for colour, _ in taken]
        _newcomers[label] = min(styles, key=lambda s: (taken.count(s), colours.count(s[0])))
    return _newcomers[label]
