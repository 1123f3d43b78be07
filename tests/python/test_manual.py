import re

import cohazard as ch
import pytest
from manual import PAGES, ROOT, run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_runs_and_shows_its_own_output(page):
    (printed, figures), text = run(page), page.read_text("utf-8")
    assert printed
    assert list(figures) == re.findall(r"images/(.*?\.png)", text)
    assert all((ROOT / "docs" / "images" / name).exists() for name in figures)
    for shown in re.findall(r"^```text\n(.*?)^```", text, re.M | re.S):
        assert shown in printed


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"::: cohazard\.(\w+)", (ROOT / "docs" / "reference.md").read_text("utf-8"))
    assert set(ch.__all__) - set(listed) <= set(vars(ch.errors))
