"""One colour and line style for each method, in every notebook. Internal to the notebooks."""

from typing import Any

# Okabe and Ito's colour-blind-safe palette, extended with colours of Paul Tol's.
_FAMILIES = {
    "GDA-AM": ("#D55E00", "-"),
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
_SYNONYMS = {"GD": "GDA", "SGD": "GDA", "OGD": "OG", "OGDA": "OG", "momentum": "Momentum"}
_PREFIXES = {"Sim": False, "Jacobi ": False, "Alt": True, "GS ": True}


def line(label: str) -> dict[str, Any]:
    """Matplotlib keywords for a label such as "EG", "AltGDA-AM", "GS OGD" or "GDA-AM, ridge 1".

    Alternating forms are dashed. Whatever follows a comma is ignored.
    """
    name, alternating = label.split(",")[0], False
    for prefix, alternates in _PREFIXES.items():
        if name.startswith(prefix):
            name, alternating = name.removeprefix(prefix), alternates
    colour, dashes = _FAMILIES.get(_SYNONYMS.get(name, name), ("#EE3377", (0, (5, 1, 1, 1, 1, 1))))
    return {"color": colour, "linestyle": "--" if alternating else dashes}
