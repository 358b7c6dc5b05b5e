import re

import matplotlib.pyplot as plt

from common.experiments import displays


def test_a_switch_has_a_picture_for_each_button_and_keeps_labels_as_text():
    page = displays.switch(
        "<a>", {label: plt.figure(figsize=(1, 1)) for label in ("<b>", "2")}
    ).data
    assert "<a>" not in page and page.count("<b>") == 1
    assert page.count("<img") == page.count("<input") == 2 and page.count(" checked") == 1
    assert re.findall(r"-(\d):not\(:checked\) ~ img:nth-of-type\((\d)", page) == [
        ("0", "1"),
        ("1", "2"),
    ]
