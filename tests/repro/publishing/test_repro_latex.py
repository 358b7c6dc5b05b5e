"""Tables as LaTeX."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.repro.publishing.tables import Table


def column(values):
    text = Table(["name", "value"], [["row", value] for value in values]).latex("tab:t")
    assert r"\label{tab:t}" in text
    return re.search(r"tabular\}\{l(.)", text)[1], re.findall(r"row & (.*) \\\\", text)


@pytest.mark.parametrize(
    ("values", "side", "cells"),
    [
        ([12.5, -0.123456, None, 3], "r", ["12.500", "$-$0.123", "", "3.000"]),
        ([1.0, 2500.0], "r", ["1", "2500"]),
        ([1e-9, 40.0], "r", [r"1.00$\times 10^{-9}$", r"4.00$\times 10^{1}$"]),
        (["3 of 5", "10 of 50"], "r", ["3 of 5", "10 of 50"]),
        ([True, "yes"], "l", ["True", "yes"]),
    ],
)
def test_numbers_are_flush_right_with_one_precision(values, side, cells):
    assert column(values) == (side, cells)


@given(st.lists(st.floats(-1e200, 1e200), min_size=1, max_size=4))
def test_every_number_keeps_three_digits(values):
    texts = [re.sub(r"\$\\times 10\^\{(.*)\}\$", r"e\1", cell) for cell in column(values)[1]]
    assert [float(text.replace("$", "")) for text in texts] == pytest.approx(values, 6e-3, 0)


def test_a_wide_table_is_folded_and_loses_no_cell():
    text = Table(["name", *(f"problem {k}" for k in range(12))], [["row", *range(12)]]).latex()
    rows = re.findall(r"row & (.*) \\\\", text)
    assert len(rows) > 1
    assert " & ".join(rows) == " & ".join(map(str, range(12)))
