import pytest

from common import style


@pytest.mark.parametrize("form", ["", "Sim", "Alt"])
def test_each_way_to_restart_has_its_own_colour(form):
    ways = ["", ", carry 1", ", authors' restart"]
    lines = [style.line(f"{form}GDA-AM{way}") for way in ways]
    assert len({line["color"] for line in lines}) == 3
    assert {line["linestyle"] for line in lines} == {"--" if form == "Alt" else "-"}


@pytest.mark.parametrize(
    ("label", "same_as"),
    [
        ("GDA-AM, ridge 1", "GDA-AM"),
        ("GDA-AM, carry 0", "GDA-AM"),
        ("SimGDA-AM, p = 10, carry 2", "GDA-AM, carry 1"),
        ("Jacobi OGD", "OG"),
    ],
)
def test_other_details_change_nothing(label, same_as):
    assert style.line(label) == style.line(same_as)


def test_each_new_method_has_a_style_of_its_own_and_keeps_it(monkeypatch):
    monkeypatch.setattr(style, "_newcomers", {})
    names = ["Mine", "Mine, slower", "AltMine", "Simple", *(f"New {k}" for k in range(31))]
    lines = [style.line(name) for name in names]
    listed = {colour for colour, _ in style._FAMILIES.values()}
    assert len({line["color"] for line in lines[:7]} - listed) == 7
    assert len({tuple(line.values()) for line in lines}) == len(names)
    assert [style.line(name) for name in reversed(names)] == lines[::-1]
